"""What the sentences about frequencies need: each test's N, its null, and Cramér's V."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ
from anofa.frequencies.problem import TableProblem
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.inference.narration import MOST_SIZED, Narrator, sample_text
from anofa.reporting.attrs import add_caveat, add_values
from anofa.reporting.names import in_words
from anofa.reporting.sentences.order import TYPE_NAMES


@dataclass(frozen=True)
class FrequencyNarrator(Narrator):
    problem: TableProblem

    def default_typ(self) -> Typ | None:
        return 1 if self.problem.family == "g" else None

    def measured(self) -> dict[str, Any]:
        return {"counts": True}

    def expected(self) -> np.ndarray | None:
        problem = self.problem
        if len(problem.factors) > 1:
            return None
        shares = self._null_shares(0)
        if problem.allowed is not None:
            shares = shares * problem.allowed
        return shares / shares.sum()

    def opening(self, typ: Typ | None) -> str | None:
        count = len(self.problem.factors)
        if count == 1:
            return None
        names = in_words(self.factor_names(range(count))) if count <= 6 else f"{count} factors"
        method = "a partition of Pearson’s χ²"
        if typ is not None:
            method = "likelihood-ratio tests of log-linear models"
            if typ == "anofa":
                method = "closed-form tests of log-linear models"
            # In a whole two-way table, every type but the third gives the same tests.
            elif count > 2 or typ == 3 or self.problem.allowed is not None:
                method = f"{TYPE_NAMES[typ]} {method}"
        sample = sample_text(self.nobs, self.problem.survey)
        return f"The frequencies of {names} ({sample}) were analysed by {method}."

    def omnibus(self, table: pd.DataFrame, typ: Typ | None) -> None:
        super().omnibus(table, typ)
        problem = self.problem
        # Under Type III, or beside cells that cannot occur, a main effect is not about a margin.
        about_margins = problem.allowed is None and table.attrs["typ"] != 3
        if about_margins or len(problem.factors) == 1:
            table.attrs["shares"] = self._shares()
        # A one- or two-way table gets its size at once; the summary finds the others when asked.
        margins, axes = problem.margins, range(len(problem.factors))
        is_classical = problem.family == "g" or len(margins.observed) == 2 or len(axes) == 1
        if len(axes) <= 2 and is_classical and problem.rows.saturated:
            name = problem.lattice.name(problem.rows.everything)
            add_values(table, name, self._size(problem.counts, axes))

    def follow_up(self, table: pd.DataFrame, request: SimpleEffects | Comparisons) -> None:
        super().follow_up(table, request)
        shares = self._shares()
        if isinstance(request, SimpleEffects):
            table.attrs["shares"] = shares
        elif not request.across:
            table.attrs["response"] = "count"
            nulls = {shares[name] for name in self.factor_names(request.axes)} - {"equal shares"}
            for null in sorted(nulls):
                add_caveat(table, None, f"tested against {null}, not against equal counts")
                table.attrs["undirected"] = True
        table.attrs["nobs"] = None
        if len(table) > MOST_SIZED or not len(table):
            return
        counts = self.problem.data.margin([*request.by, *request.axes])
        slices = counts.reshape(-1, *counts.shape[len(request.by) :])
        if isinstance(request, SimpleEffects):
            self._describe_slices(table, request, slices)
            return
        # Pools leave out the levels that weigh nothing; scores use them all.
        used = [(contrast.weights != 0) | (not contrast.pools) for contrast in request.contrasts]
        sizes = slices.reshape(len(slices), -1) @ np.transpose(used)
        values = {"nobs": sizes} | self._sizes_of_pairs(table, request, np.array(used))
        for row, *own in zip(table.index, *map(np.ravel, values.values()), strict=True):
            add_values(table, row, dict(zip(values, own, strict=True)))

    def _sizes_of_pairs(
        self, table: pd.DataFrame, request: Comparisons, used: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return Cohen's w of each pair's two counts, or Cramér's V of its two rows of counts."""
        plain = self.problem.allowed is None and not table.attrs.get("undirected")
        if not (request.pairwise and plain) or len(request.across) > 1:
            return {}
        counts = self.problem.data.margin([*request.by, *request.axes, *request.across])
        width = counts.shape[-1] if request.across else 1
        counts = counts.reshape(-1, used.shape[1], width)
        first, second = (counts[:, side] for side in np.nonzero(used)[1].reshape(-1, 2).T)
        one, other = first.sum(axis=-1), second.sum(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            if not request.across:
                return {"cohen_w": abs(one - other) / (one + other)}
            gaps = (first / one[..., None] - second / other[..., None]) ** 2 / (first + second)
            return {"cramers_v": np.sqrt(one * other * np.nansum(gaps, axis=-1) / (one + other))}

    def _describe_slices(
        self, table: pd.DataFrame, request: SimpleEffects, slices: np.ndarray
    ) -> None:
        """Give each simple effect its slice's N, its size and, for two levels, its direction."""
        effect, per_slice = request.effect, len(table) // len(slices)
        terms = {effect.name(term): axes for term, axes in effect.written.items()}
        for position, row in enumerate(table.index):
            counts, axes = slices[position // per_slice], terms[row[-1]]
            margin = np.einsum(counts, range(counts.ndim), [request.axes.index(a) for a in axes])
            add_values(table, row, {"nobs": counts.sum()} | self._size(margin, axes))
        (name, *others) = self.factor_names(request.axes)
        if others or slices.shape[1] > 2 or self._shares()[name] != "equal shares":
            return
        table.attrs["levels"] = list(map(str, self.problem.factors[request.axes[0]].levels))
        for row, (first, second) in zip(table.index, slices, strict=True):
            values = {"estimate": first - second}
            if self.problem.survey is None:  # the standard error that posthoc gives
                values["se"] = math.sqrt(max(first + second - (first - second) ** 2 / self.nobs, 0))
            add_values(table, row, values)

    def _shares(self) -> dict[str, str]:
        margins, shares = self.problem.margins, {}
        for axis, name in enumerate(self.factor_names(range(len(self.problem.factors)))):
            if axis in margins.fixed:
                shares[name] = "its overall shares"
            elif margins.shares[axis] is None:
                shares[name] = "equal shares"
            else:
                shares[name] = "the prescribed shares"
        return shares

    def _size(self, counts: np.ndarray, axes: Sequence[int]) -> dict[str, float]:
        """Return Cohen's w of one factor's counts, or Cramér's V of two factors'."""
        problem = self.problem
        if len(axes) > 2 or problem.allowed is not None or not counts.any():
            return {}
        shares = counts / counts.sum()
        if len(axes) == 1:
            expected = self._null_shares(axes[0])
        else:
            expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
        used = expected > 0
        square = ((shares - expected)[used] ** 2 / expected[used]).sum()
        if len(axes) == 1:
            return {"cohen_w": math.sqrt(square)}
        fewest = min(used.any(axis=0).sum(), used.any(axis=1).sum())
        return {"cramers_v": math.sqrt(square / (fewest - 1))} if fewest > 1 else {}

    def _null_shares(self, axis: int) -> np.ndarray:
        margins, shares = self.problem.margins, self.problem.margins.shares[axis]
        if axis in margins.fixed:
            shares = self.problem.data.margin([axis])
        elif shares is None:
            shares = np.ones(self.problem.shape[axis])
        return shares / shares.sum()
