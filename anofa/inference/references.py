"""The ways from a statistic to a p-value.

A family hands a reference its `Findings`, and the `ModelPair` behind each row. The large-sample
reference needs only the findings, so families yield their pairs lazily, at no cost to it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from anofa.errors import OptionError, check_flag, check_whole
from anofa.inference.draws import NullSampler, simulated_pvalues
from anofa.inference.pvalues import f_pvalue
from anofa.inference.tables import named_rows
from anofa.notes import warn
from anofa.planning.generators import Seed, generator
from anofa.progress import progress

DEFAULT_DRAWS, DEFAULT_SEED = 9999, 0

# Drawing stops at this share of the draws in hits, so only a p-value below .02 takes them all.
_STOPPING_SHARE = 0.02
_FEWEST_STOPPING_HITS = 20
# Above this, the least adjusted p-value is so near .05 that a few hits decide the verdict.
_COARSEST_ADJUSTED = 0.01
# A smaller design effect is the rounding error of zero.
_NO_VARIANCE = 1e-9


class Findings(NamedTuple):
    """Each row's statistic and df. Over its `divisor`, a statistic is about chi-square.

    The divisor is a small-sample correction, or the error variance.
    """

    statistic: np.ndarray
    df: np.ndarray
    divisor: np.ndarray


class ModelPair(Protocol):
    """A null and an alternative model, behind one row or several consecutive `rows`."""

    @property
    def rows(self) -> int: ...

    def sampler(self) -> NullSampler:
        """Return the means to draw data from the fitted null model."""

    def design_effects(self) -> Sequence[np.ndarray]:
        """Return each row's design effects (see `survey`), for its statistic over its divisor."""


class Verdicts(NamedTuple):
    """The columns that end in `pvalue`, and what the reader should know of them."""

    columns: dict[str, np.ndarray]
    notes: list[str]


class Reference(Protocol):
    def judge(self, found: Findings, pairs: Iterable[ModelPair], index: pd.Index) -> Verdicts:
        """Give every row of `index` its p-value, or NaN if it has no df."""


@dataclass(frozen=True)
class LargeSample:
    """Chi-square; or F, where the divisor is a variance estimated with `error_df`."""

    error_df: float = math.inf

    def judge(self, found: Findings, pairs: Iterable[ModelPair], index: pd.Index) -> Verdicts:
        return Verdicts({"pvalue": self.pvalues(found)}, [])

    def pvalues(self, found: Findings) -> np.ndarray:
        ratio = found.statistic / found.divisor / np.where(found.df > 0, found.df, 1)
        return f_pvalue(ratio, found.df, self.error_df)


@dataclass(frozen=True)
class Simulated:
    """The share of data sets, drawn from a row's fitted null, whose statistic is as large.

    Every row starts from the same `seed`, so that none depends on which were asked for before it.
    """

    draws: int
    seed: int
    stop_early: bool = True

    @classmethod
    def seeded(cls, draws: int, seed: Seed, stop_early: bool = True) -> Simulated:
        return cls(check_whole("draws", draws), int(generator(seed).integers(2**63)), stop_early)

    @property
    def enough_hits(self) -> int | None:
        if not self.stop_early:
            return None
        return max(round(_STOPPING_SHARE * self.draws), _FEWEST_STOPPING_HITS)

    def judge(self, found: Findings, pairs: Iterable[ModelPair], index: pd.Index) -> Verdicts:
        pvalues, calibrated = np.full(len(index), np.nan), np.zeros(len(index), dtype=bool)
        for rows, pair in _testable(found, pairs):
            sampler = pair.sampler()
            pvalues[rows] = simulated_pvalues(
                sampler, found.statistic[rows], self.draws, self.seed, self.enough_hits
            )
            calibrated[rows] = sampler.sparse
        draws = f"up to {self.draws:,}" if self.stop_early else f"{self.draws:,}"
        note = f"p-values are from {draws} data sets simulated under each row's null model"
        if calibrated.any():
            note += ", calibrated for sparseness by a second round"
            if not calibrated[found.df > 0].all():
                note += f" for {named_rows(index[calibrated])}"
        columns = {
            "pvalue_asymptotic": LargeSample().pvalues(found),
            "pvalue": np.where(found.df > 0, pvalues, np.nan),
        }
        if (pvalues <= 1 / (1 + self.draws)).any():
            note += f"; the least possible is 1 in {1 + self.draws:,}"
        return Verdicts(columns, [f"{note}."])


@dataclass(frozen=True)
class DesignBased:
    """Rao and Scott's second-order F, for a design with `df` degrees of freedom.

    A row that the design leaves no room to vary has a design effect of 0, and no p-value.
    """

    df: float

    def judge(self, found: Findings, pairs: Iterable[ModelPair], index: pd.Index) -> Verdicts:
        # Means, not traces: a direction that an empty cell hides is taken to be like the others.
        mean, mean_square = np.full((2, len(index)), np.nan)
        for rows, pair in _testable(found, pairs):
            for row, effects in enumerate(pair.design_effects(), rows.start):
                if len(effects) and found.df[row]:
                    mean[row], mean_square[row] = effects.mean(), (effects**2).mean()
        design_effect = np.where(mean < _NO_VARIANCE, 0, mean)
        mean[design_effect == 0] = np.nan
        ratio = found.statistic / found.divisor / (found.df * mean)
        df_num = found.df * mean**2 / mean_square
        columns = {"design_effect": design_effect, "F": ratio, "df_num": df_num}
        columns["df_den"] = self.df * df_num
        columns["pvalue"] = f_pvalue(ratio, df_num, columns["df_den"])
        if not (design_effect == 0).any():
            return Verdicts(columns, [])
        names = named_rows(index[design_effect == 0])
        note = f"No test of {names}: every cluster or subject shows the same, so there is no error."
        return Verdicts(columns, [note])


def draws_notes(reference: Reference, table: pd.DataFrame) -> list[str]:
    """Say so where adjustment lifts the least simulated p-value, 1 / (1 + draws), near to .05."""
    if not isinstance(reference, Simulated) or "pvalue_unadjusted" not in table:
        return []
    tests = int(table["pvalue"].notna().sum())
    if tests / (1 + reference.draws) <= _COARSEST_ADJUSTED:
        return []
    wanted = 10 ** math.ceil(math.log10(tests / _COARSEST_ADJUSTED)) - 1
    return [
        f"With {reference.draws:,} draws and {tests:,} tests, adjustment leaves a row little or no "
        f"room to be significant. Use draws={wanted}."
    ]


def is_fixed_by_design(effects: np.ndarray) -> bool:
    return bool(len(effects) and effects.mean() < _NO_VARIANCE)


def read_robust(robust: bool, draws: int, seed: Seed, design_based: bool) -> Simulated | None:
    """Check the arguments of `fit`, and return the simulated reference if one is wanted."""
    check_flag("robust", robust)
    simulated = Simulated.seeded(draws, seed)
    if not robust and (draws != DEFAULT_DRAWS or seed != DEFAULT_SEED):
        raise OptionError.of("`draws` and `seed` are for robust p-values; give `robust=True` too.")
    if robust and design_based:
        warn(
            "robust=True is not needed, and changes nothing: with weights, clusters, strata or "
            "subjects, the tests already take their variance from the data."
        )
    return simulated if robust and not design_based else None


def _testable(found: Findings, pairs: Iterable[ModelPair]) -> Iterator[tuple[slice, ModelPair]]:
    """Yield each pair that has something to test, with its rows."""
    start = 0
    for pair in progress(pairs, "Rows", len(found.df)):
        rows = slice(start, start + pair.rows)
        start = rows.stop
        if found.df[rows].any():
            yield rows, pair
