"""Which two models each row of a table compares: the one place that defines the types."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from anofa.design.lattice import Lattice
from anofa.design.terms import Term, subterms
from anofa.errors import OptionError, listing, suggestion
from anofa.messages import Text

Typ = int | str

DESCRIPTIONS: dict[Typ, str] = {
    1: "Type I (each term after those above it)",
    2: "Type II (each term after all that do not contain it)",
    3: "Type III (each term after all others, sum-to-zero coding)",
    "partial": "partial (each term after all others of its degree or lower)",
    "marginal": "marginal (each term on its own margin)",
    "anofa": "closed form of Laurencelle and Cousineau (2023)",
}
_SPELLINGS: dict[str, Typ] = {"1": 1, "2": 2, "3": 3, "i": 1, "ii": 2, "iii": 3}


class Comparison(NamedTuple):
    """The null model's terms, and those that the alternative adds to them."""

    null: Sequence[Term]
    added: Sequence[Term]

    @property
    def alternative(self) -> list[Term]:
        return [*self.null, *self.added]


def read_typ(typ: Any, allowed: Sequence[Typ] = tuple(DESCRIPTIONS)) -> Typ:
    spelt = str(typ).lower()
    known = _SPELLINGS.get(spelt, spelt)
    if known not in allowed:
        raise OptionError(
            Text("`typ={typ!r}` is not available here; ", typ=typ)
            + f"choose from {listing(allowed)}."
            + suggestion(typ, [name for name in allowed if isinstance(name, str)])
        )
    return known


def comparison(lattice: Lattice, term: Term, typ: Typ, always: Sequence[Term] = ()) -> Comparison:
    """Return the test of one term; the terms in `always` stay in every null model."""
    terms = lattice.terms
    if typ == 1:
        null = list(terms[: terms.index(term)])
    elif typ == 2:
        null = [other for other in terms if other & term != term]
    elif typ == 3:
        null = [other for other in terms if other != term]
    elif typ == "partial":
        degree = term.bit_count()
        null = [other for other in terms if other != term and other.bit_count() <= degree]
    else:
        return Comparison(list(subterms(term))[1:-1], [term])
    return Comparison(null + [fixed for fixed in always if fixed not in null], [term])
