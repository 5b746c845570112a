"""For each family: draw a batch of studies, and count those in which each term is significant."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from anofa.design.comparisons import Typ, comparison
from anofa.design.factors import Factor
from anofa.design.lattice import Lattice
from anofa.design.terms import Term, closure
from anofa.errors import ConvergenceWarning, OptionError
from anofa.fitting.glm import fit_glm, matrix_rank, moments
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.engine.margin_settings import MarginsArgument, read_margins
from anofa.frequencies.engine.model_tests import read_correction, run, term_columns
from anofa.frequencies.engine.row_tests import RowTests, rejections
from anofa.inference.pvalues.distributions import f_pvalue
from anofa.means.matrix.design_columns import Blocks, DesignColumns
from anofa.notes import Note, warn
from anofa.planning.clusters import Clustering, cluster_means, effect_scales
from anofa.planning.conditional import draw_tables
from anofa.planning.effects import read_probabilities, read_shares
from anofa.planning.generators import apportion, check_size
from anofa.proportions.arcsine import Method
from anofa.proportions.random_studies import Studies
from anofa.simulate.clustered import clustered_pvalues


class Setting(NamedTuple):
    """The settings of a simulation that are common to all families."""

    family: str
    lattice: Lattice
    factors: list[Factor]
    population: np.ndarray
    nobs: int
    alpha: float
    clustering: Clustering | None


class Experiment(NamedTuple):
    """`run(rng, draws)` simulates that many studies, and counts each term's rejections."""

    terms: Sequence[Term]
    values_each: int
    run: Callable[[np.random.Generator, int], ArrayLike]


def frequencies(
    setting: Setting, typ: Typ | None, correction: str | None, margins: MarginsArgument
) -> Experiment:
    chances = read_probabilities("The probabilities in population", setting.population)
    settings = read_margins(margins, setting.factors, setting.family)
    tests = RowTests(setting.lattice, chances.shape, settings.observed, setting.family)
    kind = tests.read_typ(typ)
    method = read_correction(correction, setting.family, setting.clustering is not None)
    if setting.clustering:
        return _clustered_tables(setting._replace(population=chances), tests, kind, settings.shares)
    fixed = settings.fixed
    totals = apportion(setting.nobs, np.einsum(chances, list(range(chances.ndim)), fixed))

    def experiment(rng: np.random.Generator, draws: int) -> np.ndarray:
        drawn = draw_tables(rng, chances, setting.nobs, draws, fixed, totals)
        table = LogLinear(drawn, settings.shares)
        hits = rejections(tests, table, kind, method, setting.alpha)
        _check_converged(table.converged)
        return hits

    return Experiment(tests.terms, chances.size, experiment)


def proportions(
    setting: Setting,
    method: Method,
    allocation: ArrayLike | None,
    within: list[int],
    correlation: float,
) -> Experiment:
    chances, terms = setting.population, setting.lattice.terms
    groups = tuple(size for axis, size in enumerate(chances.shape) if axis not in within)
    studies = Studies(chances, _group_sizes(setting, allocation, groups), within, correlation)

    def experiment(rng: np.random.Generator, draws: int) -> list[int]:
        angles = studies.draw(rng, draws, method)
        return [(angles.test_term(term)["pvalue"] < setting.alpha).sum() for term in terms]

    matrices = chances.size**2 if method.weighted else 0
    return Experiment(terms, max(studies.values_each, matrices), experiment)


def means(setting: Setting, typ: Typ, allocation: ArrayLike | None, sd: float) -> Experiment:
    family, clustering, shape = setting.family, setting.clustering, setting.population.shape
    columns = DesignColumns(setting.lattice, setting.factors, {})
    centres = setting.population.ravel()
    design = columns.matrix(np.unravel_index(np.arange(len(centres)), shape), {}, len(centres))
    pairs = [columns.pair(term, typ) for term in setting.lattice.terms]
    models = {blocks: design[:, columns.positions(blocks)] for pair in pairs for blocks in pair}
    members = _members(_group_sizes(setting, allocation, shape), clustering)
    sizes, icc = members.sum(axis=0), clustering.icc if clustering else 0.0
    if family == "gaussian":  # in units of sd, which change no test
        centres = (centres - centres.mean()) / sd
    scales = effect_scales(family, centres, icc)
    error_df = setting.nobs - matrix_rank(design) if family == "gaussian" else math.inf
    if error_df < 1:
        raise OptionError(f"nobs={setting.nobs} leaves no degrees of freedom for error; raise it.")

    def experiment(rng: np.random.Generator, draws: int) -> list[int]:
        own = np.broadcast_to(centres, (draws, *members.shape))
        if clustering:
            own = cluster_means(
                family, centres, scales, rng.standard_normal((draws, len(members), 1))
            )
        parts = _draw_totals(rng, family, members, own, icc)
        totals = parts.sum(axis=1)
        fits = {blocks: _fit(family, matrix, totals, sizes) for blocks, matrix in models.items()}
        scale = np.ones(draws)
        if family == "gaussian" and not clustering:
            within = 2 * rng.gamma((setting.nobs - len(sizes)) / 2, size=draws)  # a chi-square
            scale = (within + _fit(family, design, totals, sizes).deviance) / error_df

        def pvalues(null: Blocks, alternative: Blocks) -> np.ndarray:
            worse, better = fits[null], fits[alternative]
            drop, df = np.maximum(worse.deviance - better.deviance, 0), better.rank - worse.rank
            if not clustering or not df:
                return f_pvalue(drop / scale / max(df, 1), np.array(df), error_df)
            residuals = parts - members * (better.fitted / sizes)[:, None, :]
            matrices = models[null], models[alternative]
            return clustered_pvalues(drop, df, *matrices, better.weights, residuals)

        return [(pvalues(*pair) < setting.alpha).sum() for pair in pairs]

    return Experiment(setting.lattice.terms, max(design.size, members.size), experiment)


class _Fit(NamedTuple):
    deviance: np.ndarray
    rank: int
    fitted: np.ndarray
    weights: np.ndarray


def _fit(family: str, design: np.ndarray, totals: np.ndarray, sizes: np.ndarray) -> _Fit:
    """Fit the model to the cell totals of each simulated study."""
    if family == "gaussian":
        root = np.sqrt(sizes)
        hat = root[:, None] * design @ np.linalg.pinv(root[:, None] * design)
        fitted = root * (totals / root @ hat)
        squares = ((totals - fitted) ** 2 / sizes).sum(axis=1)
        return _Fit(squares, matrix_rank(design), fitted, np.broadcast_to(sizes, totals.shape))
    fit = fit_glm(design, totals, sizes, family == "binomial")
    _check_converged(fit.converged)
    return _Fit(fit.deviance, fit.rank, *moments(fit.predictor, sizes, family == "binomial"))


def _draw_totals(
    rng: np.random.Generator, family: str, members: np.ndarray, own: np.ndarray, icc: float
) -> np.ndarray:
    if family == "binomial":
        return rng.binomial(members, own)
    if family == "poisson":
        return rng.poisson(members * own)
    return rng.normal(members * own, np.sqrt(members * (1 - icc)))


def _members(sizes: np.ndarray, clustering: Clustering | None) -> np.ndarray:
    """Return the subjects of each cluster in each cell; with no clusters, as one row."""
    if clustering is None:
        return sizes.reshape(1, -1)
    clusters = clustering.deal(sizes)
    entries = (clusters.max() + 1) * sizes.size
    check_size(entries)
    places = clusters * sizes.size + np.repeat(np.arange(sizes.size), sizes.ravel())
    return np.bincount(places, minlength=entries).reshape(-1, sizes.size)


def _clustered_tables(
    setting: Setting, tests: RowTests, typ: Typ, shares: Sequence[np.ndarray | None]
) -> Experiment:
    clustering, chances = setting.clustering, setting.population
    assert clustering is not None
    if typ == "anofa":
        raise OptionError("typ='anofa' compares no models, so it cannot allow for clusters.")
    shape, axes = chances.shape, list(range(chances.ndim))
    margins = [
        np.ones(size) if own is None else own for size, own in zip(shape, shares, strict=True)
    ]
    offset = np.ravel(math.prod(np.ix_(*margins)))

    def matrices(term: Term) -> list[np.ndarray]:
        # A part of Pearson's partition takes the design effects of the marginal test.
        kind = "marginal" if setting.family == "pearson" else typ
        pair = comparison(setting.lattice, term, kind, tests.fixed)
        null = {0, *pair.null} if kind == 3 else closure(pair.null)
        return [term_columns(terms, axes, shape) for terms in (null, {*null, term})]

    models = {term: matrices(term) for term in tests.terms}

    def experiment(rng: np.random.Generator, draws: int) -> list[int]:
        parts = clustering.draw_tables(rng, chances, setting.nobs, draws)
        totals, hits = parts.sum(axis=1), []
        table = LogLinear(totals.reshape(draws, *shape), shares)
        for term, (null, alternative) in models.items():
            found = run(tests.test(term, typ), table, None)
            weights = _fit("poisson", alternative, totals, offset).weights
            pvalues = clustered_pvalues(
                found.statistic, found.df, null, alternative, weights, parts
            )
            hits.append((pvalues < setting.alpha).sum())
        _check_converged(table.converged)
        return hits

    rows = max(clustering.count(setting.nobs), chances.size)
    return Experiment(tests.terms, rows * chances.size, experiment)


def _group_sizes(
    setting: Setting, allocation: ArrayLike | None, shape: tuple[int, ...]
) -> np.ndarray:
    shares, nobs = read_shares("allocation", allocation, shape), setting.nobs
    clustering = setting.clustering
    sizes = clustering.group_sizes(nobs, shares) if clustering else apportion(nobs, shares)
    if not sizes.all():
        raise OptionError(f"nobs={nobs} leaves some of the {sizes.size} groups empty; raise it.")
    return sizes


def _check_converged(converged: bool) -> None:
    if not converged:
        note = "Some simulated studies did not converge, so the rates may be off."
        warn(Note("convergence", note), ConvergenceWarning)
