"""Split hierarchical models into parts that can be fitted alone.

When the factors of a generator separate the others, the fit is a product. For AB + AC + BC + CD,

    fit = fit(AB + AC + BC on the ABC margin) * margin(CD) / margin(C),

so only the first part iterates, and on a smaller table. A decomposable model is one whose parts
all have a single generator: its fit is in closed form.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from anofa.design.terms import Generators, Term, axes_of, maximal, union


class Split(NamedTuple):
    """Fit = the product of the margins in `cliques` and the fits of `cores`, over `separators`."""

    cliques: list[Term]
    cores: list[Generators]
    separators: list[Term]


def restrict(generators: Generators, margin: Term) -> Generators:
    return maximal([generator & margin for generator in generators])


def split(generators: Generators) -> Split:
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
    """Drop the parts that two nested models share, since they cancel from G and from df."""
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
    """Yield groups of factors, none of `kept`, joined to the rest through one generator only."""
    everything = union(neighbours)
    for factor, near in neighbours.items():
        if not factor & kept and near in generators:
            yield factor, near & ~factor
    if all(near == everything for near in neighbours.values()):
        return
    for generator in generators:
        outside = everything & ~generator
        while outside:
            piece, reach = 0, outside & -outside
            while grown := reach & outside & ~piece:
                factor = grown & -grown
                piece, reach = piece | factor, reach | neighbours[factor]
            outside &= ~piece
            if reach != everything and not piece & kept:
                yield piece, reach & ~piece
