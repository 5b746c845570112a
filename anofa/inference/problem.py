"""The part of a problem that every family has."""

from __future__ import annotations

from dataclasses import dataclass

from anofa.design.factors import Factor, Names, find_axes
from anofa.design.lattice import Lattice
from anofa.errors import OptionError


@dataclass(frozen=True)
class Problem:
    """What is to be analysed. Each family adds its own data; `notes` came from reading them."""

    formula: str
    factors: list[Factor]
    lattice: Lattice
    notes: list[str]

    @property
    def levels(self) -> dict[str, list[object]]:
        return {factor.label: list(factor.levels) for factor in self.factors}

    def axes(self, factors: Names | None) -> list[int]:
        """Return the axes that an argument names, and all of them if it names none."""
        axes = find_axes(self.factors, factors) or list(range(len(self.factors)))
        if not axes:
            raise OptionError("This model has no factors; wrap a column in C() to make it one.")
        return axes
