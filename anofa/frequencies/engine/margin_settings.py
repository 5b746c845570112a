"""Read the `margins` and `structural_zeros` arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from anofa.design.factors import Factor, cell_text, find_axis, shape_of
from anofa.design.order import is_numeric
from anofa.errors import DataError, OptionError, check_choice, is_number, listing
from anofa.notes import Note, warn

MarginsArgument = str | Mapping[Any, Any] | Sequence[float] | None
StructuralZeros = Sequence[Mapping[str, Any]] | None


EQUAL_SHARES = "equal shares"


class MarginSettings(NamedTuple):
    """Prescribed `shares` for some axes; `observed` axes, of which `defaulted` were not chosen."""

    shares: list[np.ndarray | None]
    observed: list[int]
    defaulted: list[int]
    notes: list[Note]

    @property
    def fixed(self) -> list[int]:
        """The axes that the user set to "observed"."""
        return [axis for axis in self.observed if axis not in self.defaulted]

    def null_text(self, axis: int) -> str:
        """Say what a factor's levels are tested against."""
        if axis in self.fixed:
            return "its overall shares"
        return EQUAL_SHARES if self.shares[axis] is None else "the prescribed shares"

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
    given = _by_axis(margins, factors)
    settings = MarginSettings([None] * len(factors), [], [], [])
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
            by_level = given[axis]
            if not hasattr(by_level, "items"):
                by_level = _in_level_order(factor, by_level, settings.notes)
            settings.shares[axis] = _shares(factor, by_level)
    if len(factors) == 1 and settings.observed:
        raise OptionError(
            f"With {factors[0].label!r} as the only factor, an observed margin leaves nothing to "
            "test. Use 'uniform' or prescribed probabilities."
        )
    return settings


def _by_axis(margins: Any, factors: Sequence[Factor]) -> dict[int, Any]:
    """Return each factor's own setting; that of a lone factor need not be keyed by its name."""
    if margins is None:
        return {}
    if isinstance(margins, str):
        return dict.fromkeys(range(len(factors)), margins)
    keyed = hasattr(margins, "items")
    if keyed and not (len(factors) == 1 and all(is_number(v) for _, v in margins.items())):
        return {find_axis(factors, name): setting for name, setting in margins.items()}
    if len(factors) > 1 or is_number(margins):
        raise OptionError(
            "margins must be 'uniform', 'observed', or a dict from factor to one of those, to "
            f"{{level: probability}} or to ratios, as in {{{factors[0].label!r}: "
            f"{[1] * min(len(factors[0].levels), 12)}}}."
        )
    return {0: margins} if len(margins) else {}


def _in_level_order(factor: Factor, ratios: Any, notes: list[Note]) -> dict[Any, Any]:
    if np.ndim(ratios) != 1 or len(ratios) != len(factor.levels):
        raise OptionError(
            f"The margin of {factor.label!r} must be a dict from level to probability, or a list "
            f"with one number for each of {listing(factor.levels)}; got {ratios!r}."
        )
    by_level = dict(zip(factor.levels, ratios, strict=True))
    if not factor.order_chosen and len(set(ratios)) > 1:
        met = listing([f"{level}: {ratio}" for level, ratio in by_level.items()], 12, quote=False)
        note = Note(
            "level-order", f"The margin of {factor.label} was read in sorted order, as {met}."
        )
        if not is_numeric(factor):
            advice = "If that is not what you meant, give a dict from level to share."
            note = warn(Note("level-order", note, advice))
        notes.append(note)
    return by_level


def _shares(factor: Factor, given: Any) -> np.ndarray:
    """Return probabilities, from those or from ratios such as 9:3:3:1."""
    where = f"The probabilities of {factor.label!r}"
    shares = np.full(len(factor.levels), np.nan)
    for level, share in given.items():
        if not is_number(share) or not 0 < share < np.inf:
            raise OptionError.of(
                "{where} must lie between 0 and 1, or be positive ratios, and {level!r} has "
                "{share!r}. For a level that cannot occur, remove it or use `structural_zeros`.",
                where=where,
                level=level,
                share=share,
            )
        shares[factor.position(level)] = share
    if lacking := [factor.levels[i] for i in np.flatnonzero(np.isnan(shares))]:
        raise OptionError(f"{where} miss {listing(lacking)}; give one for every level.")
    # Numbers that are all below 1 were meant as probabilities, so another sum is a slip.
    if shares.max() < 1 and abs(shares.sum() - 1) > 1e-6:
        raise OptionError(
            f"{where} sum to {shares.sum():.7g}; they must sum to 1. Or give ratios, such as 3 "
            "and 1."
        )
    return shares / shares.sum()


def read_structural_zeros(
    zeros: StructuralZeros, factors: Sequence[Factor], counts: np.ndarray
) -> np.ndarray | None:
    """Mark the cells that can occur, or return None if all can."""
    rules = [zeros] if isinstance(zeros, Mapping) else zeros
    if not isinstance(rules, list | tuple) or not all(isinstance(r, Mapping) and r for r in rules):
        raise OptionError.of(
            "`structural_zeros` must be a list of dicts, such as [{{'Class': 'Crew', 'Age': "
            "'Child'}}]."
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
        raise DataError.of(
            "The cell {cell} is a structural zero but has a count of {counts:g}. Correct the data "
            "or `structural_zeros`.",
            cell=cell_text(factors, clashes[0]),
            counts=counts[tuple(clashes[0])],
        )
    return None if allowed.all() else allowed
