"""Read the `margins` and `structural_zeros` arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from anofa.design.factors import Factor, cell_text, find_axis, shape_of
from anofa.errors import DataError, OptionError, check_choice, is_number, listing

MarginsArgument = str | Mapping[str, Any] | None
StructuralZeros = Sequence[Mapping[str, Any]] | None


class MarginSettings(NamedTuple):
    """Prescribed `shares` for some axes; `observed` axes, of which `defaulted` were not chosen."""

    shares: list[np.ndarray | None]
    observed: list[int]
    defaulted: list[int]

    @property
    def fixed(self) -> list[int]:
        """The axes that the user set to "observed"."""
        return [axis for axis in self.observed if axis not in self.defaulted]

    def describe(self, factors: Sequence[Factor]) -> str:
        kinds: dict[str, list[str]] = {}
        for axis, factor in enumerate(factors):
            kind = "uniform" if self.shares[axis] is None else "prescribed"
            kinds.setdefault("observed" if axis in self.observed else kind, []).append(factor.label)
        if len(kinds) == 1:
            return next(iter(kinds))
        return "; ".join(f"{kind} for {', '.join(labels)}" for kind, labels in kinds.items())


def read_margins(
    margins: MarginsArgument, factors: Sequence[Factor], family: str
) -> MarginSettings:
    given: dict[int, Any] = {}
    if isinstance(margins, Mapping):
        given = {find_axis(factors, name): setting for name, setting in margins.items()}
    elif isinstance(margins, str):
        given = dict.fromkeys(range(len(factors)), margins)
    elif margins is not None:
        raise OptionError(
            "margins must be 'uniform', 'observed', or a dict from factor to one of those or to "
            "{level: probability}."
        )
    settings = MarginSettings([None] * len(factors), [], [])
    for axis, factor in enumerate(factors):
        if axis not in given:
            if family == "pearson" and len(factors) > 1:
                settings.observed.append(axis)
                settings.defaulted.append(axis)
        elif isinstance(given[axis], str):
            check_choice("margins", given[axis], ("uniform", "observed"))
            if given[axis] == "observed":
                settings.observed.append(axis)
        else:
            settings.shares[axis] = _shares(factor, given[axis])
    if len(factors) == 1 and settings.observed:
        raise OptionError(
            f"With {factors[0].label!r} as the only factor, an observed margin leaves nothing to "
            "test. Use 'uniform' or prescribed probabilities."
        )
    return settings


def _shares(factor: Factor, given: Any) -> np.ndarray:
    where = f"The probabilities of {factor.label!r}"
    if not hasattr(given, "items"):
        raise OptionError(f"{where} must be a dict from level to probability.")
    shares = np.full(len(factor.levels), np.nan)
    for level, share in given.items():
        if not is_number(share) or not 0 < share < 1:
            raise OptionError(
                f"{where} must lie between 0 and 1, and {level!r} has {share!r}. For a level that "
                "cannot occur, remove it or use structural_zeros."
            )
        shares[factor.position(level)] = share
    if lacking := [factor.levels[i] for i in np.flatnonzero(np.isnan(shares))]:
        raise OptionError(f"{where} miss {listing(lacking)}; give one for every level.")
    if abs(shares.sum() - 1) > 1e-6:
        raise OptionError(f"{where} sum to {shares.sum():.7g}; they must sum to 1.")
    return shares / shares.sum()


def read_structural_zeros(
    zeros: StructuralZeros, factors: Sequence[Factor], counts: np.ndarray
) -> np.ndarray | None:
    """Mark the cells that can occur, or return None if all can."""
    if zeros is None:
        return None
    rules = [zeros] if isinstance(zeros, Mapping) else zeros
    if not isinstance(rules, list | tuple) or not all(isinstance(r, Mapping) and r for r in rules):
        raise OptionError(
            "structural_zeros must be a list of dicts, such as [{'Class': 'Crew', 'Age': 'Child'}]."
        )
    allowed = np.ones(shape_of(factors), dtype=bool)
    for rule in rules:
        block: list[Any] = [slice(None)] * len(factors)
        for name, level in rule.items():
            axis = find_axis(factors, name)
            block[axis] = factors[axis].position(level)
        allowed[tuple(block)] = False
    clashes = np.argwhere(~allowed & (counts > 0))
    if len(clashes):
        raise DataError(
            f"The cell {cell_text(factors, clashes[0])} is a structural zero but has a count of "
            f"{counts[tuple(clashes[0])]:g}. Correct the data or structural_zeros."
        )
    return None if allowed.all() else allowed
