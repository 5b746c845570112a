"""Attach to each table what its sentences need and its numbers do not say.

`anofa.reporting.attrs` lists the keys. The shared part is here; each family has a small subclass.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.data.survey import Survey
from anofa.design.comparisons import Typ, read_typ
from anofa.design.factors import plain_level_text
from anofa.errors import OptionError, counted
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.inference.problem import Problem
from anofa.inference.simultaneous import SIMULTANEOUS
from anofa.reporting.attrs import add_caveat, add_values, take_caveats
from anofa.reporting.names import in_words, plain_variables
from anofa.reporting.numbers import count_text
from anofa.reporting.sentences.order import TYPE_NAMES

# pandas copies `attrs` at every step, so a longer table goes without the N of each row.
MOST_SIZED = 2000


class Observed(NamedTuple):
    """Single observations: the response, the level of each factor, and the subject if any."""

    response: np.ndarray
    codes: Sequence[np.ndarray]
    subject: np.ndarray | None


@dataclass(frozen=True)
class Narrator:
    """What the sentences and figures of one fit need to know about it."""

    problem: Problem
    nobs: float

    def default_typ(self) -> Typ | None:
        """Return the type of the omnibus table when none is named; None if there is no choice."""
        return None

    def measured(self) -> dict[str, Any]:
        """Return the attrs that say what the estimates are."""
        return {}

    def opening(self, typ: Typ | None) -> str | None:
        return None

    def observed(self) -> Observed:
        raise OptionError.of(
            "points= and subjects= show single measurements, which only `anofa.anova` has. Leave "
            "them out."
        )

    def expected(self) -> np.ndarray | None:
        """Return the shares that the null hypothesis gives the levels of a one-way table."""
        return None

    def plotted(self) -> list[str] | None:
        """Return the factors in the order to draw them, if that is not the formula's."""
        return None

    @cached_property
    def names(self) -> dict[str, str]:
        return plain_variables(self.problem.lattice.variables)

    def factor_names(self, axes: Sequence[int]) -> list[str]:
        return [self.names[self.problem.factors[axis].name] for axis in axes]

    def tests_text(self, typ: Typ | None) -> list[str]:
        """Name the type of the tests, unless a single term leaves no choice."""
        return [f"{TYPE_NAMES[typ]} tests"] if typ and len(self.problem.lattice.terms) > 1 else []

    def any_table(self, table: pd.DataFrame) -> None:
        table.attrs = {"nobs": float(self.nobs)} | self.measured() | table.attrs
        # What changes the meaning of the data does so in every table.
        lasting = [note for note in self.problem.notes if getattr(note, "caveat", "")]
        notes = take_caveats(table, [*table.attrs.get("notes", ()), *lasting])
        table.attrs |= {"names": self.names, "notes": notes}

    def omnibus(self, table: pd.DataFrame, typ: Typ | None) -> None:
        typ = self.default_typ() if typ is None else read_typ(typ)
        table.attrs |= {"typ": typ, "terms": json.dumps(table.index.tolist())}
        if opening := self.opening(typ):
            table.attrs["opening"] = opening

    def follow_up(self, table: pd.DataFrame, request: SimpleEffects | Comparisons) -> None:
        table.attrs["by"] = self.factor_names(request.by)
        if isinstance(request, Comparisons):
            table.attrs["factors"] = self.factor_names(request.axes)
            table.attrs["across"] = self.factor_names(request.across)
            table.attrs["pairs"] = request.pairwise
            table.attrs.setdefault("level", 0.95)
            # The methods for means adjust within each slice, and so not at all for a single pair.
            by_slice = table.attrs.get("adjust") in (*SIMULTANEOUS, "games-howell")
            if len(table) == 1 or (by_slice and len(request.contrasts[0].weights) == 2):
                self._unadjust(table)
        if request.averaging.at:
            held = [f"{name} = {value}" for name, value in request.averaging.at.items()]
            add_caveat(table, None, f"at {in_words(held)}")

    @staticmethod
    def _unadjust(table: pd.DataFrame) -> None:
        """Scheffé's method widens even a single test, if more could have been made."""
        before = table.get("pvalue_unadjusted", table["pvalue"])
        if np.allclose(before, table["pvalue"], 1e-3, 1e-10, equal_nan=True):
            table.attrs["adjust"] = "none"

    def direct(self, table: pd.DataFrame, pairs: pd.DataFrame) -> None:
        """Give the simple effects of a factor of two levels the estimates of their one pair."""
        table.attrs["levels"] = list(map(plain_level_text, pairs.index[0][-2:]))
        table.attrs |= {key: pairs.attrs[key] for key in ("ratio", "scale") if key in pairs.attrs}
        wanted = ("estimate", "se", "lower", "upper", "ratio", "difference", "cohen_d")
        columns = [name for name in pairs if name.startswith(wanted)]
        for row, values in zip(table.index, pairs[columns].to_dict("records"), strict=True):
            add_values(table, row, values)


def sample_text(nobs: float, survey: Survey | None = None) -> str:
    """Write, for example, "N = 800 in 40 clusters, with sampling weights"."""
    size = f"N = {count_text(nobs)}"
    if survey is None:
        return size
    units = []
    if survey.subjects:
        size += f" observations of {counted(survey.occupied, 'subject')}"
    elif survey.cluster is not None:
        units.append(counted(survey.occupied, "cluster"))
    if len(survey.clusters) > 1:
        units.append(f"{len(survey.clusters):,} strata")
    if units:
        size += f" in {in_words(units)}"
    return size if survey.weights_name is None else f"{size}, with sampling weights"


def effects_opening(response: str, sample: str, method: str, details: Sequence[str]) -> str:
    ending = f", with {in_words(details)}" if details else ""
    return f"Effects on {response} ({sample}) were tested by {method}{ending}."
