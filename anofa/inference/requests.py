"""Read the arguments of a follow-up or of `estimates`, and name the rows that they ask for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.design.contrasts import Contrast, Contrasts, pairs, read_contrasts
from anofa.design.factors import (
    Factor,
    Names,
    check_apart,
    effect_axes,
    find_axes,
    find_effect,
    joined,
    level_text,
)
from anofa.design.lattice import Lattice
from anofa.errors import OptionError, check_choice
from anofa.inference.tables import cell_index, factor_names
from anofa.messages import joined as joined_text
from anofa.notes import Note


class Averaging(NamedTuple):
    """How marginal means weigh the other factors, and where they hold the covariates."""

    weights: str = "equal"
    at: Mapping[str, Any] | None = None

    @classmethod
    def read(cls, weights: str, at: Mapping[str, Any] | None) -> Averaging:
        check_choice("weights", weights, ("equal", "proportional"))
        if at is not None and not isinstance(at, Mapping):
            raise OptionError(f"at must be a dict such as {{'age': 40}}, not {at!r}.")
        return cls(weights, at or None)

    def refuse(self) -> None:
        """Refuse any but the default, for frequencies, which have no marginal means."""
        if self != Averaging():
            raise OptionError(
                f"{'weights' if self.at is None else 'at'}= does not apply: frequencies are "
                "summed over the other factors, and have no covariates."
            )


class SimpleEffects(NamedTuple):
    effect: Lattice
    axes: list[int]
    by: list[int]
    rows: pd.Index
    title: str
    averaging: Averaging


class Comparisons(NamedTuple):
    """Contrasts on the cells of `axes`, within `by`, and perhaps interacting with `across`.

    `pairwise` ones are all pairs of levels or, with `control`, each level less one of them.
    """

    contrasts: list[Contrast]
    axes: list[int]
    by: list[int]
    across: list[int]
    rows: pd.Index
    title: str
    notes: list[Note]
    pairwise: bool
    control: bool
    averaging: Averaging


class EstimateRequest(NamedTuple):
    """Which estimates to give; `difference` widens their intervals for comparing two.

    `percent` is the argument of that name, for frequencies; `back_transform` is for means.
    """

    axes: list[int]
    level: float
    difference: bool
    percent: Names | None
    averaging: Averaging
    back_transform: bool


def read_simple_effects(
    factors: Sequence[Factor], effect: Names, by: Names, averaging: Averaging
) -> SimpleEffects:
    terms, slices = find_effect(factors, effect), find_axes(factors, by)
    if not slices:
        raise OptionError.of("`by` must name the factor, or factors, within whose levels to test.")
    axes = effect_axes(terms)
    check_apart(factors, effect=axes, by=slices)
    index = cell_index([factors[a] for a in slices], term=[terms.name(t) for t in terms.terms])
    title = _title("Simple effects of", factors, axes, slices, [])
    return SimpleEffects(terms, axes, slices, index, title, averaging)


def read_comparisons(
    factors: Sequence[Factor],
    factor: Names,
    contrasts: Contrasts | None,
    by: Names | None,
    across: Names | None,
    averaging: Averaging,
    pairwise: bool = False,
    control: Any = None,
) -> Comparisons:
    axes, slices, others = (find_axes(factors, names) for names in (factor, by, across))
    if not axes:
        raise OptionError("`factor` must name the factor whose levels to compare.")
    check_apart(factors, factor=axes, by=slices, across=others)
    levels = joined([factors[axis] for axis in axes])
    notes: list[Note] = []
    if pairwise:
        chosen = pairs(levels) if control is None else _against_control(levels, control)
        sides = [[level_text(n) if len(axes) > 1 else n for n in pair.name] for pair in chosen]
        inner = {f"{levels.label}_{i + 1}": [side[i] for side in sides] for i in range(2)}
    else:
        chosen, notes = read_contrasts(levels, contrasts)  # type: ignore[arg-type]
        inner = {"contrast": [contrast.name for contrast in chosen]}
    index = cell_index([factors[axis] for axis in slices], **inner)
    title = _title("Pairs of" if pairwise else "Contrasts on", factors, axes, slices, others)
    return Comparisons(
        chosen, axes, slices, others, index, title, notes, pairwise, control is not None, averaging
    )


def _against_control(factor: Factor, control: Any) -> list[Contrast]:
    base, levels = factor.position(control), factor.levels
    each = np.eye(len(levels))
    return [
        Contrast((level, levels[base]), each[i] - each[base])
        for i, level in enumerate(levels)
        if i != base
    ]


def _title(
    opening: str, factors: Sequence[Factor], axes: list[int], by: list[int], across: list[int]
) -> str:
    parts = [
        f"{word} " + joined_text(factor_names(factors[axis] for axis in group), " and ")
        for word, group in ((opening, axes), ("across", across), ("within", by))
        if group
    ]
    return joined_text(parts)
