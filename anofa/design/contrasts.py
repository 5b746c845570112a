"""Contrast weights over the levels of a factor: the named sets, and checks of the user's own."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from anofa.design.factors import Factor, level_text
from anofa.design.order import (
    is_arbitrary,
    is_lettered,
    is_misordered,
    is_numeric,
    levels_in_order,
    order_note,
)
from anofa.errors import LimitError, OptionError, check_choice, listing
from anofa.messages import Text
from anofa.notes import Note, warn

Contrasts = str | Mapping[str, Sequence[float] | Mapping[Any, float]]

NAMED_SETS = ("helmert", "difference", "simple", "deviation", "repeated", "poly")
_IN_SEQUENCE = ("helmert", "difference", "repeated")
_DEGREES = {1: "linear", 2: "quadratic", 3: "cubic", 4: "quartic"}
_MAX_PAIRED_LEVELS = 300


class Contrast(NamedTuple):
    """Named weights; `pools` says that they only set one group of levels against another."""

    name: Any
    weights: np.ndarray
    pools: bool = True


def read_contrasts(factor: Factor, contrasts: Contrasts) -> tuple[list[Contrast], list[Note]]:
    """Return the contrasts, and notes on them."""
    if isinstance(contrasts, str):
        check_choice("contrasts", contrasts, NAMED_SETS)
        if contrasts == "poly":
            return _trend(factor)
        notes = []
        if contrasts in _IN_SEQUENCE and len(factor.levels) > 2 and is_misordered(factor):
            order = levels_in_order(factor)
            finding = f"The levels of {factor.label} are taken in the order {order}."
            notes.append(warn(order_note(factor, finding)))
        return _named_set(contrasts, factor), notes
    if not isinstance(contrasts, Mapping) or not contrasts:
        raise OptionError(
            f"contrasts must be one of {listing(NAMED_SETS)}, or a dict such as "
            "{'a vs b': [1, -1, 0]}."
        )
    own = [_own(factor, name, weights) for name, weights in contrasts.items()]
    by_position = not all(hasattr(weights, "items") for weights in contrasts.values())
    return own, [_list_note(factor)] if by_position else []


def pairs(factor: Factor) -> list[Contrast]:
    """Return first minus second for all pairs of levels, each named by its two levels."""
    size = len(factor.levels)
    if size > _MAX_PAIRED_LEVELS:
        raise LimitError(
            f"{factor.label!r} has {size:,} levels, and all pairs are tested for up to "
            f"{_MAX_PAIRED_LEVELS}. " + Text("Name the comparisons that matter with `contrasts()`.")
        )
    return [
        Contrast((factor.levels[i], factor.levels[j]), _against(size, [i], [j]))
        for i, j in itertools.combinations(range(size), 2)
    ]


def nest_as_tree(contrasts: Sequence[Contrast]) -> bool:
    """Say whether any two pooling contrasts are apart, or one lies inside a pool of the other."""

    def inside(inner: np.ndarray, outer: np.ndarray) -> bool:
        return len(set(np.sign(outer[inner != 0]))) == 1

    return all(
        not (a.weights * b.weights).any()
        or (inside(a.weights, b.weights) and b.weights[a.weights != 0].all())
        or (inside(b.weights, a.weights) and a.weights[b.weights != 0].all())
        for a, b in itertools.combinations(contrasts, 2)
    )


def _against(size: int, first: Sequence[int], second: Sequence[int]) -> np.ndarray:
    """The mean of some levels minus the mean of others."""
    weights = np.zeros(size)
    weights[list(first)] += 1 / len(first)
    weights[list(second)] -= 1 / len(second)
    return weights


def _named_set(name: str, factor: Factor) -> list[Contrast]:
    labels = [level_text(level) for level in factor.levels]
    size, reference = len(labels), _reference(factor) if name == "simple" else 0

    def side(levels: Sequence[int], word: str) -> str:
        return labels[levels[0]] if len(levels) == 1 else word

    built = []
    for i in range(1, size):
        level, others, word = {
            "helmert": (i - 1, range(i, size), "later"),
            "difference": (i, range(i), "earlier"),
            "simple": (i if i > reference else i - 1, range(reference, reference + 1), ""),
            "deviation": (i, range(size), "mean"),
            "repeated": (i - 1, range(i, i + 1), ""),
        }[name]
        weights = _against(size, [level], others)
        built.append(Contrast(f"{labels[level]} vs {side(others, word)}", weights))
    return built


def _polynomials(size: int) -> list[Contrast]:
    # Orthogonalising x times the last column stays accurate where a Vandermonde matrix does not.
    scores = np.linspace(-1, 1, size)
    basis = np.full((size, size), size**-0.5)
    for degree in range(1, size):
        column, lower = scores * basis[degree - 1], basis[:degree]
        for _ in range(2):
            column = column - (lower @ column) @ lower
        basis[degree] = column / np.linalg.norm(column)
    return [Contrast(_DEGREES.get(d, f"degree {d}"), basis[d], False) for d in range(1, size)]


def _trend(factor: Factor) -> tuple[list[Contrast], list[Note]]:
    """Return orthogonal polynomials; numeric levels with no declared order are sorted first."""
    contrasts = _polynomials(len(factor.levels))
    if is_numeric(factor) and not factor.order_chosen:
        rank = np.argsort(np.argsort(factor.levels))
        contrasts = [contrast._replace(weights=contrast.weights[rank]) for contrast in contrasts]
        factor = factor._replace(levels=tuple(sorted(factor.levels)))
    finding = (
        f"The trend takes the levels of {factor.label} as equally spaced, in the order "
        f"{levels_in_order(factor)}."
    )
    if is_numeric(factor):
        steps = np.diff(np.array(factor.levels, dtype=float))
        if not np.allclose(steps, steps[0]):
            finding += " To use their values, pass the centred values as weights."
            caveat = "the levels were taken as equally spaced"
            return contrasts, [warn(Note("level-spacing", finding, caveat=caveat))]
    elif is_arbitrary(factor):
        return contrasts, [warn(order_note(factor, finding))]
    return contrasts, [Note("level-order", finding)]


def _list_note(factor: Factor) -> Note:
    """Show the order of the levels, since weights in a list are matched to them by position."""
    order = levels_in_order(factor)
    finding = f"The weights follow the levels of {factor.label} in the order {order}."
    unordered = factor.accidental and is_arbitrary(factor) and not is_lettered(factor)
    if len(factor.levels) > 2 and (unordered or is_misordered(factor)):
        return warn(order_note(factor, finding, "Or give the weights as {level: weight}."))
    return Note("level-order", finding)


def _reference(factor: Factor) -> int:
    """Return the position of the level that C(x, Treatment(level)) names, or else the first."""
    reference = getattr(factor.coding, "reference", None)
    if reference is None:
        return 0
    size = len(factor.levels)
    if isinstance(reference, int) and reference not in factor.levels and -size <= reference < size:
        return reference % size  # patsy takes a number that is no level for a position
    return factor.position(reference)


def _own(factor: Factor, name: Any, given: Any) -> Contrast:
    size = len(factor.levels)
    if hasattr(given, "items"):
        spread = [0.0] * size
        for level, weight in given.items():
            spread[factor.position(level)] = weight
        given = spread
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise OptionError(f"The weights of contrast {name!r} must be numbers.") from None
    if weights.shape != (size,):
        raise OptionError(
            f"Contrast {name!r} has {weights.size} weights, but {factor.label!r} has {size} "
            f"levels: {listing(factor.levels)}. Give one weight for each, or {{level: weight}}."
        )
    if not np.isfinite(weights).all() or not weights.any():
        raise OptionError(f"The weights of contrast {name!r} must be finite and not all zero.")
    if abs(weights.sum()) > 1e-8 * np.abs(weights).sum():
        raise OptionError(
            f"The weights of contrast {name!r} sum to {weights.sum():.6g}; they must sum to zero."
        )
    distinct = np.unique((weights[weights != 0] / np.abs(weights).max()).round(9))
    return Contrast(name, weights, len(distinct) == 2)
