"""A table of counts, its terms, and what is assumed of its margins and cells."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anofa.data.counts import CountTable
from anofa.design.factors import shape_of
from anofa.design.formula import Formula, parse
from anofa.design.lattice import Lattice
from anofa.design.terms import Term
from anofa.errors import OptionError
from anofa.frequencies.rows import Rows
from anofa.frequencies.settings import (
    MarginsArgument,
    MarginSettings,
    StructuralZeros,
    read_margins,
    read_structural_zeros,
)
from anofa.inference.problem import Problem


@dataclass(frozen=True)
class TableProblem(Problem):
    """`allowed` marks the cells that can occur, and is None if all can."""

    counts: np.ndarray
    family: str
    margins: MarginSettings
    allowed: np.ndarray | None

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.lattice, shape_of(self.factors), self.margins.observed, self.family)

    def describe(self, terms: Iterable[Term]) -> str:
        return self.lattice.describe(list(terms), hierarchical=True)

    def keeping(self, terms: Iterable[Term]) -> TableProblem:
        """Return a smaller model of the same table."""
        lattice = self.lattice.keeping(terms)
        left = "".join(parse(self.formula).responses)
        right = lattice.describe(lattice.terms, hierarchical=True)
        return replace(self, lattice=lattice, formula=f"{left} ~ {right}".strip())


def pose(
    table: CountTable,
    formula: Formula,
    family: str,
    margins: MarginsArgument,
    structural_zeros: StructuralZeros,
) -> TableProblem:
    table.counts.flags.writeable = False
    lattice = Lattice.hierarchical(formula)
    settings = read_margins(margins, table.factors, family)
    allowed = read_structural_zeros(structural_zeros, table.factors, table.counts)
    if allowed is not None and family == "pearson":
        raise OptionError(
            "Pearson's partition needs a complete table, so it cannot take structural_zeros. "
            "Use family='g'."
        )
    notes = table.notes + lattice.restored_notes(formula) + _absent_notes(table, allowed)
    return TableProblem(
        formula.text, table.factors, lattice, notes, table.counts, family, settings, allowed
    )


def _absent_notes(table: CountTable, allowed: np.ndarray | None) -> list[str]:
    if table.listed is None:
        return []
    absent = ~table.listed if allowed is None else ~table.listed & allowed
    if not absent.any():
        return []
    return [
        f"Combinations absent from the data, taken as zero counts: {absent.sum():,} of "
        f"{absent.size:,}. Declare any that cannot occur in structural_zeros."
    ]
