"""A term is a set of variables, held as the bits of an integer.

With variables (A, B, C), A:C is 0b101 and the intercept is 0. A hierarchical model is named
by its generators, the terms that no other contains: A*B + C is (0b011, 0b100).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

Term = int
Generators = tuple[Term, ...]


def axes_of(term: Term) -> list[int]:
    return [axis for axis in range(term.bit_length()) if term >> axis & 1]


def term_of(axes: Iterable[int]) -> Term:
    term = 0
    for axis in axes:
        term |= 1 << axis
    return term


def union(terms: Iterable[Term]) -> Term:
    whole = 0
    for term in terms:
        whole |= term
    return whole


def subterms(term: Term) -> Iterator[Term]:
    """Yield every subset of the term in rising order, from the intercept to the term itself."""
    subset = 0
    while True:
        yield subset
        if subset == term:
            return
        subset = (subset - term) & term


def closure(terms: Iterable[Term]) -> set[Term]:
    """Return the terms and all that they imply, the intercept included."""
    implied = {0}
    for term in sorted(terms, reverse=True):
        if term not in implied:
            implied.update(subterms(term))
    return implied


def maximal(terms: Iterable[Term]) -> Generators:
    """Return the generators of the smallest hierarchical model that holds the terms."""
    kept: list[Term] = []
    for term in sorted(set(terms), reverse=True):
        for larger in kept:
            if term & larger == term:
                break
        else:
            kept.append(term)
    return tuple(kept) or (0,)


def holds(generators: Iterable[Term], term: Term) -> bool:
    return any(term & generator == term for generator in generators)


def cells_of(term: Term, shape: Sequence[int]) -> int:
    cells = 1
    for axis, size in enumerate(shape):
        if term >> axis & 1:
            cells *= size
    return cells


def nominal_df(term: Term, shape: Sequence[int]) -> int:
    return cells_of(term, [size - 1 for size in shape])


def renumber(term: Term, axes: Sequence[int]) -> Term:
    """Express the term in a table that has only the given axes, in the given order."""
    return term_of(new for new, old in enumerate(axes) if term >> old & 1)
