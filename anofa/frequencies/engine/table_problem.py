"""A table of counts, its terms, and what is assumed of its margins and cells."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anofa.data.tables.count_table import CountTable
from anofa.design.factors import check_cells
from anofa.design.formula import Formula
from anofa.design.lattice import Lattice
from anofa.design.terms import Term
from anofa.errors import OptionError, listing
from anofa.frequencies.engine.margin_settings import (
    MarginsArgument,
    MarginSettings,
    StructuralZeros,
    read_margins,
    read_structural_zeros,
)
from anofa.frequencies.engine.row_tests import RowTests
from anofa.inference.fit import Problem
from anofa.inference.pvalues.designs import design_of
from anofa.messages import Text
from anofa.notes import Note, warn

# Past this many cells, with fewer than this share of them occupied, a table is mostly empty.
_MANY_CELLS = 10_000
_FEW_OCCUPIED = 0.1


@dataclass(frozen=True)
class TableProblem(Problem):
    """`allowed` marks the cells that can occur and whose count is known; None if all are."""

    data: CountTable
    family: str
    margins: MarginSettings
    allowed: np.ndarray | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def counts(self) -> np.ndarray:
        """The full table, which may be too large to build."""
        counts = self.data.counts
        counts.flags.writeable = False
        return counts

    @cached_property
    def rows(self) -> RowTests:
        return RowTests(self.lattice, self.shape, self.margins.observed, self.family)

    @cached_property
    def mostly_empty(self) -> bool:
        """Whether margins are better counted from the occupied cells than from the full table."""
        cells = math.prod(self.shape)
        if cells <= _MANY_CELLS or self.allowed is not None or self.rows.saturated:
            return False
        if not self.data.fits_in_memory:
            return True
        enough = _FEW_OCCUPIED * cells
        return self.data.total < enough and len(self.data.cells.counts) < enough

    def null_shares(self, axis: int) -> np.ndarray:
        """Return the shares that a factor's levels are tested against."""
        shares = (
            self.data.margin([axis]) if axis in self.margins.fixed else self.margins.shares[axis]
        )
        shares = np.ones(self.shape[axis]) if shares is None else shares
        return shares / shares.sum()

    def describe(self, terms: Iterable[Term]) -> str:
        return self.lattice.describe(list(terms), hierarchical=True)

    def keeping(self, terms: Iterable[Term]) -> TableProblem:
        """Return a smaller model of the same table."""
        lattice = self.lattice.keeping(terms)
        left = self.formula.partition("~")[0] if "~" in self.formula else ""
        right = lattice.describe(lattice.terms, hierarchical=True)
        return replace(self, lattice=lattice, formula=f"{left.strip()} ~ {right}".strip())


def build_problem(
    table: CountTable,
    formula: Formula,
    family: str,
    margins: MarginsArgument,
    structural_zeros: StructuralZeros,
) -> TableProblem:
    lattice = Lattice.hierarchical(formula)
    if not table.fits_in_memory:
        for axes in lattice.written.values():
            check_cells([table.factors[a].label for a in axes], [table.shape[a] for a in axes])
    settings = read_margins(margins, table.factors, family)
    allowed = None
    if structural_zeros is not None:
        allowed = read_structural_zeros(structural_zeros, table.factors, table.counts)
    if table.unknown is not None:
        allowed = ~table.unknown if allowed is None else allowed & ~table.unknown
    if allowed is not None and family == "pearson":
        cause = "structural_zeros" if table.unknown is None else "a missing count"
        raise OptionError.of(
            "Pearson's partition needs a complete table, so it cannot take {cause}. Use "
            "`family='g'`.",
            cause=cause,
        )
    notes = table.notes + _unused_notes(table, allowed)
    notes += lattice.restored_notes(formula) + settings.notes
    notes += _absent_notes(table, allowed)
    design = design_of(table.survey, table.cells.codes if table.survey else ())
    if not design.independent:
        notes += design.notes(table.cells, table.factors, groups_only=True)
    return TableProblem(
        formula.text, table.factors, lattice, notes, design, table, family, settings, allowed
    )


def _unused_notes(table: CountTable, allowed: np.ndarray | None) -> list[Note]:
    """Warn of levels that could occur but have no observations."""
    notes = []
    for axis, (factor, unused) in enumerate(zip(table.factors, table.unused_levels(), strict=True)):
        if allowed is not None:
            unused = [u for u in unused if allowed.take(factor.levels.index(u), axis).any()]
        if unused:
            message = (
                f"{factor.label!r} has no observations of {listing(unused)}, kept as zero counts. "
                "If a level cannot occur, remove it from the data and its categories."
            )
            notes.append(warn(Note("unused-levels", message)))
    return notes


def _absent_notes(table: CountTable, allowed: np.ndarray | None) -> list[Note]:
    if table.listed is None:
        return []
    absent = ~table.listed if allowed is None else ~table.listed & allowed
    if not absent.any():
        return []
    number = f"{absent.sum():,} of {absent.size:,}"
    finding = f"Combinations absent from the data, taken as zero counts: {number}."
    advice = Text("Declare any that cannot occur in `structural_zeros`.")
    return [Note("absent-cells", finding, advice)]
