"""Split hierarchical models into parts that can be fitted alone.

When the factors of a generator separate the others, the fit is a product. For AB + AC + BC + CD,

    fit = fit(AB + AC + BC on the ABC margin) * margin(CD) / margin(C),

so only the first part iterates, and on a smaller table. A decomposable model is one whose parts
all have a single generator: its fit is in closed form.

The product is right because it has the model's form and all the observed margins, and only the fit
has both. Sum it over D: margin(CD) / margin(C) becomes 1, which leaves the first part with its AB,
AC and BC. Sum it over A and B: the first part becomes margin(C), which leaves margin(CD). That last
step needs the separator to be fitted exactly, and so it must lie inside a generator.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from anofa.design.terms import Generators, Term, axes_of, maximal, union


class Split(NamedTuple):
    """Fit = the product of the margins in `cliques` and the fits of `cores`, over `separators`."""

    cliques: list[Term]
    cores: list[Generators]
    separators: list[Term]


class Structure:
    """How models come apart on one table, whose factors are `everything`.

    Structural zeros tie together factors that the generators would keep apart. With any, a model
    is a single core on the whole table.
    """

    def __init__(self, everything: Term, allowed: np.ndarray | None) -> None:
        self.everything, self.allowed = everything, allowed
        self._splits: dict[Generators, Split] = {}

    def split(self, model: Generators) -> Split:
        if model not in self._splits:
            self._splits[model] = split(model) if self.allowed is None else Split([], [model], [])
        return self._splits[model]

    def collapse(self, null: Generators, alternative: Generators) -> tuple[Generators, Generators]:
        return collapse(null, alternative) if self.allowed is None else (null, alternative)

    def span(self, model: Generators) -> Term:
        return union(model) if self.allowed is None else self.everything


def restrict(generators: Generators, margin: Term) -> Generators:
    """Return the model of those terms that lie in a margin."""
    return maximal([generator & margin for generator in generators])


def split(generators: Generators) -> Split:
    """Cut a model in two, and each half again, until no part can be cut."""
    found = Split([], [], [])
    waiting = [generators]
    while waiting:
        model = waiting.pop()
        if len(model) == 1:
            found.cliques.append(model[0])
            continue
        cut = next(_cuts(model, _neighbours(model), 0), None)
        if cut is None:
            found.cores.append(model)
        else:
            piece, boundary = cut
            waiting += [restrict(model, piece | boundary), restrict(model, ~piece)]
            found.separators.append(boundary)
    return found


def collapse(null: Generators, alternative: Generators) -> tuple[Generators, Generators]:
    """Drop the parts that two nested models share, since they cancel from G and from df.

    A piece can go if it has no factor of a tested term, and if both models can be cut there: it is
    cut off in the alternative, which has more links, by a term of the null, which has fewer terms.
    """
    tested = union(set(alternative).difference(null))
    while True:
        cut = next(_cuts(null, _neighbours(alternative), tested), None)
        if cut is None:
            return null, alternative
        null, alternative = restrict(null, ~cut[0]), restrict(alternative, ~cut[0])


def _neighbours(generators: Generators) -> dict[Term, Term]:
    """Map each factor to all that share a generator with it."""
    neighbours = {}
    for axis in axes_of(union(generators)):
        factor, near = 1 << axis, 0
        for generator in generators:
            if generator & factor:
                near |= generator
        neighbours[factor] = near
    return neighbours


def _cuts(
    generators: Generators, neighbours: dict[Term, Term], kept: Term
) -> Iterator[tuple[Term, Term]]:
    """Yield groups of factors, none of `kept`, joined to the rest through one generator only.

    Each comes with its separator. The quick case is a factor that is in a single generator. The
    general one takes out a generator's factors, and looks at the connected pieces that remain.
    """
    everything = union(neighbours)
    for factor, near in neighbours.items():
        if not factor & kept and near in generators:
            yield factor, near & ~factor
    if all(near == everything for near in neighbours.values()):
        return
    for generator in generators:
        outside = everything & ~generator
        while outside:
            piece, reach = _connected(outside, neighbours)
            outside &= ~piece
            if reach != everything and not piece & kept:
                yield piece, reach & ~piece


def _connected(factors: Term, neighbours: dict[Term, Term]) -> tuple[Term, Term]:
    """Return the piece of these factors that is joined to the first, and all that it touches."""
    piece, reach = 0, _first(factors)
    while waiting := reach & factors & ~piece:
        factor = _first(waiting)
        piece, reach = piece | factor, reach | neighbours[factor]
    return piece, reach


def _first(factors: Term) -> Term:
    return factors & -factors  # negation flips every bit above the lowest one that is set
