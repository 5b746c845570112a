"""Notice whole percentages that stand where trials= needs the numbers of successes.

Their name may say nothing, and any one of them could be a count. So each sign here is a pattern
across the rows that true counts would very seldom show.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from anofa.data.variables.outcomes import Outcome, percentage_advice
from anofa.notes import Note, warn

# True counts show a sign by chance less often than this.
_CHANCE = 1e-4
# Percentages come from tables of summaries, which are short.
_MOST_ROWS = 5000
# Whether successes grow with their trials shows only in so many rows, of sizes so far apart.
_FEWEST_ROWS = 6
_SIZE_RATIO = 4
# The logs of the values must vary this much less than the logs of the rates that they imply.
_STEADIER = 0.3


def percentage_notes(
    outcome: Outcome,
    values: np.ndarray,
    trials: np.ndarray | None,
    others: Iterable[np.ndarray] = (),
) -> list[Note]:
    """Warn if the values look like percentages; `others` are the unused columns of numbers."""
    if outcome.kind != "binomial" or outcome.size is None or trials is None:
        return []
    if len(values) > _MOST_ROWS or values.max() > 100 or (trials == 100).all():
        return []
    if len(np.unique(values)) > 1 and any((values + other == 100).all() for other in others):
        sign = "it adds up to 100 with another column"
    elif _fit_their_trials(values, trials):
        sign = "every value is a rounded percentage of its trials"
    elif _ignore_their_trials(values, trials):
        sign = "it does not grow with the trials"
    else:
        return []
    finding = outcome.name + f" is taken as the number of successes, but {sign}."
    return [warn(Note("not-counts", finding, percentage_advice(outcome)))]


def _fit_their_trials(values: np.ndarray, trials: np.ndarray) -> bool:
    """Say whether every value is a rounded percentage of its trials, beyond chance.

    With n < 100 trials, an arbitrary count is such a percentage with probability about n / 100.
    """
    values, trials = np.unique([values, trials], axis=1)
    values, trials = values[trials > 0], trials[trials > 0]
    nearest = 100 * np.rint(values * trials / 100) / trials
    if (np.abs(nearest - values) > 0.5).any():
        return False
    # Made-up counts favour round numbers. And neighbouring sizes allow nearly the same
    # percentages, so each value is evidence only once.
    first = np.unique(values, return_index=True)[1]
    telling = first[values[first] % 5 != 0]
    return bool(np.minimum(trials[telling] / 100, 1).prod() < _CHANCE)


def _ignore_their_trials(values: np.ndarray, trials: np.ndarray) -> bool:
    """Say whether the values stay level as trials grow; constant ones may be a stopping rule."""
    if len(values) < _FEWEST_ROWS or values.min() < 10 or len(np.unique(values)) < 3:
        return False
    steady = np.log(values).std() < _STEADIER * np.log(values / trials).std()
    return bool(steady and trials.max() >= _SIZE_RATIO * trials.min())
