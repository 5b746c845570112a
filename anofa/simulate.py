"""Random data, and the rate at which each term is rejected on them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from anofa.design.comparisons import Typ, read_typ
from anofa.design.factors import Factor, Names, find_axes
from anofa.design.formula import parse
from anofa.design.lattice import Lattice
from anofa.design.terms import Term
from anofa.errors import (
    ConvergenceWarning,
    OptionError,
    check_choice,
    check_flag,
    check_fraction,
    check_whole,
    warn,
)
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.hypotheses import read_correction
from anofa.frequencies.rows import Rows
from anofa.frequencies.settings import MarginsArgument, read_margins
from anofa.frequencies.simulation import rejections
from anofa.inference.pvalues import chi2_pvalue
from anofa.inference.tables import labelled
from anofa.means.columns import Columns
from anofa.means.deviances import Deviances
from anofa.means.omnibus import TYPES
from anofa.planning.conditional import draw_tables
from anofa.planning.effects import read_probabilities, read_shares, read_values
from anofa.planning.generators import Seed, batches, binary, counts, generator, tables
from anofa.proportions.arcsine import CORRECTIONS, Method
from anofa.proportions.simulation import Studies

__all__ = ["binary", "counts", "rejection_rates", "tables"]

_OPTIONS = {
    "g": {"typ", "correction", "margins"},
    "pearson": {"correction", "margins"},
    "proportions": {"correction", "allocation", "within", "correlation", "weighted"},
    "binomial": {"typ", "allocation"},
    "poisson": {"typ", "allocation"},
}
# The terms, the values held for each draw, and (random numbers, draws) -> rejections of each term.
_Experiment = tuple[Sequence[Term], int, Callable[[np.random.Generator, int], Any]]


def rejection_rates(
    formula: str,
    population: ArrayLike,
    nobs: int,
    *,
    family: str = "g",
    draws: int = 10_000,
    alpha: float = 0.05,
    seed: Seed = None,
    typ: Typ | None = None,
    correction: str | None = "default",
    margins: MarginsArgument = None,
    allocation: ArrayLike | None = None,
    within: Names | None = None,
    correlation: float = 0.0,
    weighted: bool = False,
) -> pd.DataFrame:
    """Estimate how often each term is significant: its error rate if null, its power if not.

    Each simulated study gets the same tests as real data would, in batches of bounded memory.

    Parameters
    ----------
    formula : str
        The terms, as in "~ A*B". The factors, in order of appearance, are the axes of `population`.
    population : array
        For "g" and "pearson", cell probabilities that sum to 1; for "proportions" and "binomial",
        the chance of a success in each cell; for "poisson", the mean of each cell.
    nobs : int
        Total sample size; with repeated measures, the number of subjects.
    family : {"g", "pearson", "proportions", "binomial", "poisson"}
    draws : int
        The number of studies.
    alpha : float
    seed : int or numpy.random.Generator, optional
    typ, correction, weighted
        As in the family's own analysis.
    margins : str or dict, optional
        As for `anofa.anofa`, with the levels 0, 1, ... A margin that is set to "observed" is fixed
        in every draw, at the nearest whole counts.
    allocation : array, optional
        Relative sizes of the between-subject cells; equal by default.
    within : str or list of str, optional
        The within-subject factors, for "proportions".
    correlation : float
        Between two 0/1 measures of one subject.

    Returns
    -------
    DataFrame
        `rate` and its Monte Carlo standard error `se`, indexed by `term`. A study in which a term
        cannot be tested counts as no rejection.
    """
    check_choice("family", family, _OPTIONS)
    check_fraction("alpha", alpha)
    check_flag("weighted", weighted)
    nobs, draws = check_whole("nobs", nobs), check_whole("draws", draws)
    unset = {"typ": typ, "margins": margins, "allocation": allocation, "within": within}
    given = {name for name, value in unset.items() if value is not None}
    changed = {
        "correction": correction != "default",
        "correlation": correlation,
        "weighted": weighted,
    }
    if stray := sorted((given | {name for name in changed if changed[name]}) - _OPTIONS[family]):
        raise OptionError(f"{stray[0]}= does not apply to family={family!r}.")
    parsed = parse(formula)
    values = read_values("population", population, np.inf if family == "poisson" else 1)
    if values.ndim != len(parsed.variables) or min(values.shape) < 2:
        raise OptionError(
            f"population has the shape {values.shape}, but needs an axis of 2 or more levels for "
            f"each factor of the formula: {', '.join(parsed.variables)}."
        )
    sized = zip(parsed.variables, values.shape, strict=True)
    factors = [Factor(name, name, tuple(range(size))) for name, size in sized]
    lattice = Lattice.hierarchical(parsed)
    if family in ("g", "pearson"):
        found = _frequencies(
            lattice, factors, values, nobs, alpha, family, typ, correction, margins
        )
    elif family == "proportions":
        repeated = sorted(find_axes(factors, within))
        groups = tuple(size for axis, size in enumerate(values.shape) if axis not in repeated)
        studies = Studies(values, _group_sizes(nobs, allocation, groups), repeated, correlation)
        found = _proportions(lattice, studies, alpha, correction, weighted)
    else:
        lattice = Lattice(parsed.variables, parsed.terms)
        sizes = _group_sizes(nobs, allocation, values.shape)
        found = _means(Columns(lattice, factors, {}), values, sizes, alpha, family, typ)
    (terms, values_each, experiment), rng = found, generator(seed)
    rates = (
        sum(np.array(experiment(rng, n)) for n in batches(draws, values_each, "Batches")) / draws
    )
    index = pd.Index([lattice.name(term) for term in terms], name="term")
    title = f"Rejection rates at alpha = {alpha:g} in {draws:,} studies of N = {nobs:,}"
    return labelled({"rate": rates, "se": np.sqrt(rates * (1 - rates) / draws)}, index, title)


def _frequencies(
    lattice: Lattice,
    factors: list[Factor],
    population: np.ndarray,
    nobs: int,
    alpha: float,
    family: str,
    typ: Typ | None,
    correction: str | None,
    margins: MarginsArgument,
) -> _Experiment:
    chances = read_probabilities("The probabilities in population", population)
    settings = read_margins(margins, factors, family)
    tests = Rows(lattice, chances.shape, settings.observed, family)
    kind, method = tests.read_typ(typ), read_correction(correction, family)
    fixed = settings.fixed
    totals = _apportion(nobs, np.einsum(chances, list(range(chances.ndim)), fixed))

    def experiment(rng: np.random.Generator, draws: int) -> np.ndarray:
        table = LogLinear(draw_tables(rng, chances, nobs, draws, fixed, totals), settings.shares)
        hits = rejections(tests, table, kind, method, alpha)
        _check_converged(table.converged)
        return hits

    return tests.terms, chances.size, experiment


def _proportions(
    lattice: Lattice, studies: Studies, alpha: float, correction: str | None, weighted: bool
) -> _Experiment:
    method = "williams" if correction == "default" else correction
    check_choice("correction", method, CORRECTIONS)

    def experiment(rng: np.random.Generator, draws: int) -> list[int]:
        angles = studies.draw(rng, draws, Method(method, weighted))
        return [(angles.test_term(term)["pvalue"] < alpha).sum() for term in lattice.terms]

    return lattice.terms, max(studies.values_each, studies.chances.size**2 if weighted else 0), experiment


def _means(
    columns: Columns,
    means: np.ndarray,
    sizes: np.ndarray,
    alpha: float,
    family: str,
    typ: Typ | None,
) -> _Experiment:
    kind, terms = read_typ(2 if typ is None else typ, TYPES), columns.lattice.terms
    design = columns.matrix(np.unravel_index(np.arange(means.size), means.shape), {}, means.size)
    means, sizes, binomial = means.ravel(), sizes.ravel(), family == "binomial"

    def experiment(rng: np.random.Generator, draws: int) -> list[int]:
        shape = draws, len(means)
        totals = (
            rng.binomial(sizes, means, shape) if binomial else rng.poisson(sizes * means, shape)
        )
        fits = Deviances(columns, design, totals, sizes, binomial)
        hits = [(chi2_pvalue(*fits.drop(*columns.pair(t, kind))) < alpha).sum() for t in terms]
        _check_converged(fits.converged)
        return hits

    return terms, design.size, experiment


def _check_converged(converged: bool) -> None:
    if not converged:
        warn(
            "Some simulated studies did not converge, so the rates may be off.", ConvergenceWarning
        )


def _group_sizes(nobs: int, allocation: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    sizes = _apportion(nobs, read_shares("allocation", allocation, shape))
    if not sizes.all():
        raise OptionError(f"nobs={nobs} leaves some of the {sizes.size} groups empty; raise it.")
    return sizes


def _apportion(total: int, shares: np.ndarray) -> np.ndarray:
    """Divide a total into whole parts, by the largest remainders."""
    exact = total * np.ravel(shares)
    parts = np.floor(exact + 1e-9).astype(np.int64)
    parts[np.argsort(parts - exact, kind="stable")[: total - parts.sum()]] += 1
    return parts.reshape(np.shape(shares))
