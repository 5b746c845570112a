"""When the data put the default tests in doubt: unequal variances, or few events.

A doubt is raised only where it matters, so each check estimates how often the test at .05 would
reject a true null. Variances are noisy, so they must also differ by more than chance.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc, fdtri

from anofa.design.comparisons import Typ
from anofa.errors import Caveat, DataError
from anofa.inference.doubts import Doubt
from anofa.inference.references import DEFAULT_DRAWS, DEFAULT_SEED, Reference, Simulated
from anofa.means.counts import groups_of
from anofa.means.fit import Fit
from anofa.means.generalized import GeneralizedFit
from anofa.means.notes import dispersion_notes
from anofa.means.sandwich import NoVariance
from anofa.means.space import Step

# Estimated rates of rejection outside these are in doubt.
_TOO_OFTEN, _TOO_SELDOM = 0.06, 0.025
# The chances of a false alarm, which add up to under .05. Most goes to the harmful case, in which
# the cells that a term leans on vary the most. The others: they vary the least; any pattern at all.
_ALARM_LARGER, _ALARM_SMALLER, _ALARM_ANY = 0.03, 0.003, 0.01
# These bound each part of the work, in multiplications, to about a second.
_MOST_CHECK_WORK = 1e9
_MOST_DRAW_WORK = 2e7
# An iterated fit costs about as much as this many closed forms, and more for each parameter.
_ITERATED, _PER_PARAMETER = 60, 5
# The kurtosis of normal cells, 3, with room for chance. In theory half of the excess adds to the
# noise of a variance, but small cells show only about half of their excess.
_NORMAL_KURTOSIS = 3.5
# Past the bound on work, cells this uneven in size or this small are reason enough.
_UNEVEN, _FEW_EVENTS = 1.5, 5


def find_doubt(fit: Fit, typ: Typ) -> Doubt | None:
    if fit.robust or fit.survey is not None:
        return None
    pvalues = fit.term_tests(typ).columns["pvalue"]
    tested = ~np.isnan(pvalues)
    if not tested.any():
        return None
    work = len(tested) * len(fit.problem.cells) * fit.rank * (fit.rank + 20)
    steps = list(fit.term_steps(typ)) if work <= _MOST_CHECK_WORK else None
    if isinstance(fit, GeneralizedFit) and not fit.problem.quasi:
        # Simulation assumes the family's variance too, so it is no remedy for overdispersion.
        return None if dispersion_notes(fit) else _few_events(fit, steps, pvalues)
    if math.isinf(fit.error_df):
        return None
    return _unequal_variances(fit, steps, tested)


def variance_notes(fit: Fit) -> list[str]:
    """Carry the summary's doubt about the variances to the follow-ups, which lean on them more."""
    doubt = find_doubt(fit, 2) if math.isfinite(fit.error_df) else None
    if doubt is None:
        return []
    note = f"{doubt.reason.capitalize()}, so these p-values may be off. {doubt.advice}"
    return [Caveat.of(note, f"{doubt.reason}, so p may be off")]


def _few_events(fit: GeneralizedFit, steps: list[Step] | None, pvalues: np.ndarray) -> Doubt | None:
    tested = ~np.isnan(pvalues)
    reason = "there are few successes or failures" if fit.data.binomial else "there are few events"
    if steps is None:
        sparse = fit.weights.sum() < _FEW_EVENTS * fit.rank
        return Doubt(tested, reason, None) if sparse else None
    rows = tested.copy()
    rows[tested] = [fit.chi2_size(steps[row]) > _TOO_OFTEN for row in np.flatnonzero(tested)]
    if not rows.any() or not fit.data.whole:
        return None
    simulated, work = Simulated.seeded(DEFAULT_DRAWS, DEFAULT_SEED), 0.0
    for row in np.flatnonzero(rows):
        # Drawing stops at enough hits, in batches that may go twice as far.
        draws = min(2 * (simulated.enough_hits or 0) / max(pvalues[row], 1e-9), DEFAULT_DRAWS)
        for span in fit.spans(steps[row]):
            fits = 1 if groups_of(span) is not None else _ITERATED + _PER_PARAMETER * span.shape[1]
            work += draws * fits * len(span)
    if work > _MOST_DRAW_WORK:
        return Doubt(rows, reason, None)
    return Doubt(rows, reason, _pvalues(fit, steps, rows, simulated))


def _unequal_variances(fit: Fit, steps: list[Step] | None, tested: np.ndarray) -> Doubt | None:
    reason = "the dispersions are unequal" if fit.problem.quasi else "the variances are unequal"
    cells = fit.problem.cells
    groups = cells.cell_numbers()[0]
    if steps is None:
        sizes = np.bincount(groups, cells.rows)
        df = cells.rows * fit.error_df / cells.rows.sum()
        chance = _any_pattern(fit.pearson, df / _heaviness(fit), groups)
        uneven = sizes.max() > _UNEVEN * sizes.min()
        return Doubt(tested, reason, None) if uneven and chance < _ALARM_ANY else None
    df = np.where(fit.weights > 0, cells.rows - fit.leverage, 0)
    df[df < 1e-6] = 0
    variances = np.where(df > 0, fit.pearson / np.where(df > 0, df, 1), fit.scale)
    usual = fit.root @ fit.root.T
    directions = [
        np.linalg.qr(fit.influence @ steps[row].contrasts(usual))[0]
        for row in np.flatnonzero(tested)
    ]
    sizes = np.array([_f_size(own, variances, df, groups) for own in directions])
    if ((sizes <= _TOO_OFTEN) & (sizes >= _TOO_SELDOM)).all():
        return None
    # How much more each term leans on each cell's variance than the pooled error does.
    tilts = np.array([(own**2).mean(axis=1) - df / df.sum() for own in directions]) * (df > 0)
    tilts[np.abs(tilts) < 1e-9 / len(df)] = 0
    df = df / _heaviness(fit)
    larger = np.array([_chance_of_tilt(tilt, variances, df) for tilt in tilts])
    tries = _distinct(tilts)
    liberal, cautious = sizes > _TOO_OFTEN, sizes < _TOO_SELDOM
    alarms = [
        liberal & (larger < _ALARM_LARGER / tries),
        cautious & (1 - larger < _ALARM_SMALLER / tries),
        (liberal | cautious) & (_any_pattern(variances * df, df, groups) < _ALARM_ANY),
    ]
    if not np.any(alarms):
        return None
    rows = tested.copy()
    rows[tested] = liberal | cautious
    try:
        return Doubt(rows, reason, _pvalues(fit, steps, rows, fit.make_sandwich()))
    except NoVariance as error:
        advice = f"As {error.args[0]}, merge or leave out such groups; then use fit(robust=True)."
        return Doubt(rows, reason, None, advice)
    except DataError:  # an engine's totals of grouped counts
        return Doubt(rows, reason, None, "On a pandas frame, fit(robust=True) allows for that.")


def _pvalues(fit: Fit, steps: Sequence[Step], rows: np.ndarray, reference: Reference) -> np.ndarray:
    chosen, pvalues = list(itertools.compress(steps, rows)), np.full(len(rows), np.nan)
    pvalues[rows] = fit.test(lambda: chosen, fit.problem.terms[rows], reference).columns["pvalue"]
    return pvalues


def _f_size(
    directions: np.ndarray, variances: np.ndarray, df: np.ndarray, groups: np.ndarray
) -> float:
    """Return how often F rejects at .05 with these variances, by Box's (1954) approximation."""
    count, error_df, pooled = directions.shape[1], df.sum(), variances @ df / df.sum()
    spread = (directions.T * variances) @ directions
    total = np.trace(spread)
    if total <= 1e-12 * pooled:
        return 0.0
    squares, each = np.bincount(groups, variances * df), np.bincount(groups, df)
    df_den = squares.sum() ** 2 / np.sum(squares[each > 0] ** 2 / each[each > 0])
    bar = fdtri(count, error_df, 0.95) * pooled * count / total
    return float(fdtrc(total**2 / np.sum(spread**2), df_den, bar))


def _chance_of_tilt(tilt: np.ndarray, variances: np.ndarray, df: np.ndarray) -> float:
    """Return a one-sided p-value: the cells that a term leans on, against the rest."""
    sides = []
    for weights in (np.maximum(tilt, 0), np.maximum(-tilt, 0)):
        used = weights > 0
        if not used.any():
            return 0.5
        shares = weights[used] / weights.sum()
        sides.append((shares @ variances[used], 1 / np.sum(shares**2 / df[used])))
    (leaned_on, df_num), (rest, df_den) = sides
    return float(fdtrc(df_num, df_den, leaned_on / rest)) if rest > 0 else 0.0


def _any_pattern(squares: np.ndarray, df: np.ndarray, groups: np.ndarray) -> float:
    """Test equal variances by their cube roots, which are near normal and can bear a zero."""
    squares, df = np.bincount(groups, squares), np.bincount(groups, df)
    squares, df = squares[df >= 0.5], df[df >= 0.5]
    if len(df) < 2 or not squares.any():
        return 1.0
    noise = 2 / (9 * df)
    roots = np.cbrt(squares / df / (squares.sum() / df.sum()))
    return float(chdtrc(len(df) - 1, np.sum((roots - 1 + noise) ** 2 / noise)))


def _distinct(tilts: np.ndarray) -> float:
    """Count the terms' tests of variances, two that are alike as little more than one."""
    tilts = tilts[tilts.any(axis=1)]
    if len(tilts) < 2:
        return 1.0
    tilts = tilts / np.linalg.norm(tilts, axis=1, keepdims=True)
    return float(np.sum(1 / (np.maximum(tilts @ tilts.T, 0) ** 4).sum(axis=1)))


def _heaviness(fit: Fit) -> float:
    """Return how many times noisier a variance is than with normal tails; 1 without the rows."""
    problem, rows = fit.problem, fit.problem.rows
    if rows is None:
        return 1.0
    cell, sizes = problem.cell_of_rows(), 1 if rows.size is None else rows.size
    variances = (fit.weights / problem.cells.size)[cell] * sizes
    squares = (rows.response - sizes * fit.rates[cell]) ** 2 / np.where(
        variances > 0, variances, np.inf
    )
    groups = rows.cell_numbers()[0]
    own = (np.bincount(groups, squares) / np.bincount(groups))[groups]
    kurtosis = np.mean((squares[own > 0] / own[own > 0]) ** 2)
    return 1 + max(kurtosis - _NORMAL_KURTOSIS, 0)
