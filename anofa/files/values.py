"""Columns of text cells to numbers, booleans or labels, and what counts as missing."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from anofa.errors import DataError, OptionError, check_choice, counted, listing, warn

_MISSING = frozenset({"NA", "NaN", "nan", "#N/A", "#NULL!", "<NA>"})
_MISSING_NUMBER = _MISSING | {"N/A", "n/a", "na", "NULL", "null", ".", "-", "–", "—", "?"}
_SPACES = " \xa0\u202f\u2009'’"


def _number_pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = "[0-9]+"
    if groups:
        mark = f"[{re.escape(groups)}]"
        whole = f"(?:[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+|[0-9]+)"
    point = re.escape(decimal)
    digits = f"(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return re.compile(f"[-+−]?(?:{digits}|[Ii]nf)")


_ANY_NUMBER = [_number_pattern(".", "," + _SPACES), _number_pattern(",", "." + _SPACES)]


def looks_like_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _ANY_NUMBER)


@dataclass
class ValueReader:
    """Converts the columns of one file, whose numbers are taken to share one convention."""

    name: str
    sep: str
    decimal: str | None
    thousands: str | None
    na_values: Iterable[str] | str | None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("thousands", self.thousands, (None, ".", ",", " ", "'", ""))
        if self.decimal is not None and self.decimal == self.thousands:
            raise OptionError("decimal and thousands must differ.")
        if self.decimal is None and self.thousands in (".", ","):
            self.decimal = "," if self.thousands == "." else "."
        self._in_text, self._in_numbers = _MISSING | {""}, _MISSING_NUMBER | {""}
        if self.na_values is not None:
            one = isinstance(self.na_values, str) or not isinstance(self.na_values, Iterable)
            given = [self.na_values] if one else self.na_values
            self._in_text = self._in_numbers = frozenset(map(str, given)) | {""}
        self._patterns = {}
        for decimal in self.decimal or ".,":
            groups = self.thousands
            if groups is None or groups in (" ", "'"):
                groups = ("," if decimal == "." else ".") * (groups is None) + _SPACES
            self._patterns[decimal] = _number_pattern(decimal, groups)

    def read(self, columns: dict[str, Sequence[str]]) -> dict[str, pd.Series]:
        coded = {name: pd.factorize(np.array(cells, object)) for name, cells in columns.items()}
        fits = {name: self._conventions(cells) for name, (_, cells) in coded.items()}
        settled = {marks[0] for marks in fits.values() if len(marks) == 1}
        converted, gaps = {}, []
        for name, (codes, cells) in coded.items():
            absent = self._in_numbers if fits[name] else self._in_text
            present = [cell for cell in cells if cell not in absent]
            values: list[object] = list(present)
            if fits[name]:
                decimal = self._decimal(name, present, fits[name], settled)
                values = [_to_number(cell, decimal) for cell in present]
                self._warn_of_merged(name, present, values, decimal)
            elif present and {cell.lower() for cell in present} <= {"true", "false"}:
                values = [cell.lower() == "true" for cell in present]
            meaning = dict(zip(present, values, strict=True))
            distinct = pd.Series([meaning.get(cell, np.nan) for cell in cells])
            converted[name] = distinct.take(codes).reset_index(drop=True)
            if len(present) < len(cells):
                gaps += [
                    f"{counted((codes == i).sum(), 'cell')} of {name!r} "
                    + (f"holding {cell!r}" if cell else "left blank")
                    for i, cell in enumerate(cells)
                    if cell in absent
                ]
        if gaps:
            self.notes.append(
                warn(
                    f"Taken as missing in {self.name}: {listing(gaps, 12, quote=False)}. To "
                    "choose what is missing, set na_values=; [] leaves only blanks."
                )
            )
        return converted

    def _warn_of_merged(
        self, column: str, cells: list[str], values: list[object], mark: str
    ) -> None:
        """Codes such as 1.1 and 1.10 are one number."""
        first: dict[object, str] = {}
        for cell, value in zip(cells, values, strict=True):
            if mark in cell and first.setdefault(value, cell) != cell:
                message = f"{first[value]!r} and {cell!r} in {column!r} were read as one number."
                self.notes.append(warn(f"{message} If they are codes, add a letter to them."))
                return

    def _conventions(self, cells: Iterable[str]) -> list[str]:
        """Return the decimal marks under which every cell is a number."""
        present = [cell for cell in cells if cell not in self._in_numbers]
        fits = [mark for mark, p in self._patterns.items() if all(map(p.fullmatch, present))]
        if not fits or not present:
            return []
        # Codes such as 01 and 1, or long IDs, would merge if they became numbers.
        codes = [cell for cell in present if cell.isdigit()]
        if len(set(map(float, codes))) < len(codes):
            return []
        return fits

    def _decimal(self, column: str, cells: list[str], fits: list[str], settled: set[str]) -> str:
        marked = [cell for cell in cells if "." in cell or "," in cell]
        if len(fits) == 1 or not marked:
            return fits[0]
        if len(settled) == 1:
            return next(iter(settled))
        only_decimals = len(marked) == len(cells)
        if "." in marked[0] and (self.sep == "," or (self.sep != ";" and only_decimals)):
            return "."
        if self.sep == "," and not only_decimals:
            self.notes.append(warn(f"The commas in {column!r} were read as thousands separators."))
            return "."
        raise DataError(
            f"In {self.name}, {marked[0]!r} in column {column!r} could have a decimal mark or a "
            "thousands separator. Set decimal='.' or decimal=',' (--decimal on the command line)."
        )


def _to_number(cell: str, decimal: str) -> int | float:
    try:
        return int(cell)
    except ValueError:
        plain = cell.translate(_PLAIN[decimal])
        return int(plain) if plain.lstrip("+-").isdigit() else float(plain)


_PLAIN = {
    ".": str.maketrans("−", "-", "," + _SPACES),
    ",": str.maketrans("−,", "-.", "." + _SPACES),
}
