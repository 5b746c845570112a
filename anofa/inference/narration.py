"""Attach to each table what its sentences need and its numbers do not say.

`anofa.reporting.attrs` lists the keys. The shared part is here; each family has a small subclass.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.design.comparisons import Typ, read_typ
from anofa.design.terms import Term
from anofa.errors import OptionError
from anofa.inference.followups import Comparisons, SimpleEffects
from anofa.inference.problem import Problem
from anofa.reporting.attrs import add_caveat, add_values
from anofa.reporting.names import TIMES, in_words, plain_variables

# pandas copies `attrs` at every step, so a longer table gets one caveat for all of its rows.
_MOST_TERMS = 31
_MOST_NAMED = 3
# A note that a factor was summed or averaged over changes what a test means.
_OVER_OTHERS = re.compile(r"(Summed|Averaged)\b[^.;:]* over [^;:]*\.")
TYPE_NAMES: dict[Typ, str] = {
    1: "sequential (Type I)",
    2: "Type II",
    3: "Type III",
    "partial": "partial",
    "marginal": "marginal",
    "anofa": "closed-form",
}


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
        raise OptionError(
            "points= and subjects= show single measurements, which only anofa.anova has. Leave "
            "them out."
        )

    def expected(self) -> np.ndarray | None:
        """Return the shares that the null hypothesis gives the levels of a one-way table."""
        return None

    def names(self) -> dict[str, str]:
        return plain_variables(self.problem.lattice.variables)

    def factor_names(self, axes: Sequence[int]) -> list[str]:
        names = self.names()
        return [names[self.problem.factors[axis].name] for axis in axes]

    def any_table(self, table: pd.DataFrame) -> None:
        table.attrs["names"] = self.names()
        # Asking a new index would build its hash table, which takes as long as a small analysis.
        if "pvalue" not in table.columns.tolist() and table.index.name != "measure":
            return
        table.attrs = {"nobs": float(self.nobs)} | self.measured() | table.attrs
        for note in table.attrs.get("notes", ()):
            if _OVER_OTHERS.fullmatch(note):
                add_caveat(table, None, note[0].lower() + note[1:-1])

    def omnibus(self, table: pd.DataFrame, typ: Typ | None) -> None:
        typ = self.default_typ() if typ is None else read_typ(typ)
        if opening := self.opening(typ):
            table.attrs["opening"] = opening
        lattice = self.problem.lattice
        if len(lattice.terms) <= _MOST_TERMS:
            names = self.names()
            for term in lattice.terms:
                if clause := self.term_caveat(term, typ, names):
                    add_caveat(table, lattice.name(term), clause)
        elif typ == 1:
            add_caveat(table, None, "Type I test, which depends on the order of the terms")
        elif typ is not None:
            add_caveat(table, None, f"{TYPE_NAMES[typ]} test")

    def term_caveat(self, term: Term, typ: Typ | None, names: dict[str, str]) -> str | None:
        """Say what a term was tested after, where another choice would test something else."""
        lattice = self.problem.lattice
        if typ == 3 and any(other & term == term and other != term for other in lattice.terms):
            return "Type III test"
        peers = [other for other in lattice.terms if other.bit_count() == term.bit_count()]
        if typ != 1 or len(peers) < 2:
            return None

        def named(terms: list[Term]) -> str:
            if len(terms) > _MOST_NAMED:
                return f"{len(terms)} other terms of its order"
            crossed = [[lattice.variables[axis] for axis in lattice.written[t]] for t in terms]
            return in_words([TIMES.join(names[code] for code in codes) for codes in crossed])

        place = peers.index(term)
        sides = {"after": peers[:place], "before": peers[place + 1 :]}
        entered = ", and ".join(f"{side} {named(terms)}" for side, terms in sides.items() if terms)
        return f"Type I test, entered {entered}"

    def follow_up(self, table: pd.DataFrame, request: SimpleEffects | Comparisons) -> None:
        table.attrs["by"] = self.factor_names(request.by)
        if isinstance(request, Comparisons):
            table.attrs["factors"] = self.factor_names(request.axes)
            table.attrs["across"] = self.factor_names(request.across)
            table.attrs["pairs"] = request.pairwise
            table.attrs.setdefault("level", 0.95)
        if request.averaging.at:
            held = [f"{name} = {value}" for name, value in request.averaging.at.items()]
            add_caveat(table, None, f"at {in_words(held)}")

    def direct(self, table: pd.DataFrame, pairs: pd.DataFrame) -> None:
        """Give the simple effects of a factor of two levels the estimates of their one pair."""
        table.attrs["levels"] = list(map(str, pairs.index[0][-2:]))
        table.attrs |= {key: pairs.attrs[key] for key in ("ratio", "scale") if key in pairs.attrs}
        wanted = ("estimate", "se", "lower", "upper", "ratio", "difference", "cohen_d")
        columns = [name for name in pairs if name.startswith(wanted)]
        for row, values in zip(table.index, pairs[columns].to_dict("records"), strict=True):
            add_values(table, row, values)


def size_text(nobs: float) -> str:
    return f"N = {nobs:,.0f}" if math.isclose(nobs, round(nobs)) else f"N = {nobs:,.2f}"
