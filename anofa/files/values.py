"""Columns of text cells to numbers, booleans or labels. Each distinct cell is looked at once."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.errors import DataError, listing
from anofa.files.missing import Missing
from anofa.files.numerals import (
    SPACES,
    looks_like_number,
    number_pattern,
    to_number,
    with_plain_digits,
    words_among_numbers,
)
from anofa.messages import Text
from anofa.notes import Note, warn

# A float holds every whole number with up to this many digits.
_EXACT_DIGITS = 15
_BOOLEANS = ("true", "false")
# Of a column that pandas has finished as text, only so many cells are looked at.
_GLANCE = 200


class Cells(NamedTuple):
    """A column as text; or, if `finished`, as numbers or trimmed labels, with NaN for missing."""

    values: pd.Series
    finished: bool = False


class Column(NamedTuple):
    """Named `Cells`. Only a `used` column may cause notes or errors."""

    name: str
    cells: pd.Series
    finished: bool = False
    used: bool = True


class _Coded(NamedTuple):
    """A column as its distinct `cells`, and the decimal marks under which they are numbers."""

    codes: np.ndarray
    cells: list[str]
    marks: list[str]
    trimmed: bool


class ValueReader:
    """Converts the columns of one file, whose numbers are taken to share one convention."""

    def __init__(
        self,
        name: str,
        sep: str,
        decimal: str | None,
        thousands: str | None,
        missing: Missing,
        notes: list[Note],
    ) -> None:
        self.name, self.sep, self.missing, self.notes = name, sep, missing, notes
        if decimal is None and thousands in (".", ","):
            decimal = "," if thousands == "." else "."
        self._patterns = {}
        for mark in decimal or ".,":
            groups = SPACES if thousands in (" ", "'") else thousands
            if groups is None:
                groups = ("," if mark == "." else ".") + SPACES
            self._patterns[mark] = number_pattern(mark, groups)
        # The decimal marks of the columns that can be read only one way.
        self._settled: set[str] = set()

    def settle(self, samples: Iterable[Sequence[str]]) -> None:
        """Learn the decimal mark from samples of columns, which need not be read."""
        fits = (self._fitting_marks(list(set(cells))) for cells in samples)
        self._settled |= {marks[0] for marks in fits if len(marks) == 1}

    def plain_columns(
        self, samples: Mapping[int, Sequence[str]]
    ) -> tuple[list[int], list[int], str | None]:
        """Return the columns of plain numbers, those that hold words, and the decimal mark."""
        decimal = next(iter(self._settled)) if len(self._settled) == 1 else None
        if self.sep == ",":
            decimal = "." if "." in self._patterns and decimal != "," else None
        fraction = rf"(?:{re.escape(decimal)}[0-9]+)?(?:[eE][-+]?[0-9]+)?" if decimal else ""
        plain = re.compile(rf"[-+]?(?:0|[1-9][0-9]{{0,{_EXACT_DIGITS - 1}}}){fraction}")
        numbers, words = [], []
        for position, sample in samples.items():
            cells = set(sample) - self.missing.among_numbers
            if cells and all(map(plain.fullmatch, cells)):
                if len({float(cell.replace(",", ".")) for cell in cells}) == len(cells):
                    numbers.append(position)
                    # Of the marks that the rest may hold, NA is by far the likeliest.
                    self.missing.remember(sorted({*sample, "NA"} & self.missing.among_numbers))
            elif any(not looks_like_number(c) and c.lower() not in _BOOLEANS for c in cells):
                words.append(position)
        return numbers, words, decimal

    def read(self, columns: Sequence[Column]) -> list[pd.Series | None]:
        """Return the values; None for a column that is not used, and would have been an error."""
        coded = [None if column.finished else self._coded(column.cells) for column in columns]
        self._settled |= {found.marks[0] for found in coded if found and len(found.marks) == 1}
        converted: list[pd.Series | None] = []
        for column, found in zip(columns, coded, strict=True):
            try:
                converted.append(self._convert(column, found))
            except DataError:
                if column.used:
                    raise
                converted.append(None)
        return converted

    def _coded(self, cells: pd.Series) -> _Coded:
        codes, distinct = pd.factorize(cells)
        padded = distinct.tolist()
        texts = [with_plain_digits(cell.strip()) for cell in padded]
        codes = codes.astype(np.min_scalar_type(len(texts)))
        return _Coded(codes, texts, self._fitting_marks(texts), texts != padded)

    def _convert(self, column: Column, coded: _Coded | None) -> pd.Series:
        if coded is not None:
            values = self._decode(column, coded)
        else:
            values = column.cells
            if column.used and values.dtype.kind != "i":
                self.missing.record(column.name, values.isna().sum(), None)
        if values.dtype.kind in "iuf":
            for number in self.missing.numbers:
                if (marked := values == number).any():
                    values = values.mask(marked)
                    if column.used:
                        self.missing.record(column.name, marked.sum(), f"{number:.15g}")
            if column.used:
                self.missing.look_for_codes(column.name, values.to_numpy())
        elif column.used:
            self._warn_of_words(column.name, coded.cells if coded else values[:_GLANCE].unique())
        return values

    def _decode(self, column: Column, coded: _Coded) -> pd.Series:
        codes, cells, marks, trimmed = coded
        absent = self.missing.among_numbers if marks else self.missing.among_text
        present = [cell for cell in cells if cell not in absent]
        values: list[Any] = present
        if marks:
            decimal = self._decimal(column, present, marks)
            values = [to_number(cell, decimal) for cell in present]
            if column.used:
                self._warn_of_merged(column.name, present, values, decimal)
                self._warn_of_thousands(column.name, present, decimal, len(marks) > 1)
        elif present and all(cell.lower() in _BOOLEANS for cell in present):
            values = [cell.lower() == "true" for cell in present]
        if len(present) < len(cells):
            remaining = iter(values)
            values = [np.nan if cell in absent else next(remaining) for cell in cells]
            counts = pd.Series(np.bincount(codes, minlength=len(cells)), cells)
            gaps = counts[counts.index.isin(absent)].groupby(level=0, sort=False).sum()
            for mark, count in gaps.items() if column.used else ():
                self.missing.record(column.name, count, str(mark))
        elif values is present and not trimmed:
            return column.cells
        distinct = pd.Series(values)
        return pd.Series(distinct.array.take(codes), dtype=distinct.dtype, copy=False)

    def _warn_of_words(self, column: str, distinct: Iterable[Any]) -> None:
        absent = self.missing.among_numbers
        if odd := words_among_numbers([cell for cell in distinct if cell not in absent]):
            words = listing(odd, 3)
            finding = f"{column!r} is taken as text, since it has {words} among its numbers."
            advice = Text(
                "Write those as plain numbers, such as -3.5; or, if they mean missing, add them "
                "to `na_values=`."
            )
            self.notes.append(warn(Note("numbers-as-text", finding, advice, rows=[column])))

    def _warn_of_merged(self, column: str, cells: list[str], values: list[Any], mark: str) -> None:
        """Warn if different codes, such as 1.1 and 1.10, were read as the same number."""
        first: dict[object, str] = {}
        for cell, value in zip(cells, values, strict=True):
            if mark in cell and first.setdefault(value, cell) != cell:
                message = f"{first[value]!r} and {cell!r} in {column!r} were read as one number."
                message += " If they are codes, add a letter to them."
                self.notes.append(warn(Note("number-format", message)))
                return

    def _warn_of_thousands(self, column: str, cells: list[str], mark: str, either: bool) -> None:
        """Warn of 1.200 beside a bare 34, where the mark is probably a thousands separator."""
        padded = [cell for cell in cells if mark in cell and cell.endswith("0")] if either else []
        if padded and any(cell.isdigit() and cell != "0" for cell in cells):
            finding = f"{padded[0]!r} in {column!r} was read as {to_number(padded[0], mark):g}."
            advice = Text("If it has a thousands separator, set `thousands={mark!r}`.", mark=mark)
            self.notes.append(warn(Note("number-format", finding, advice)))

    def _fitting_marks(self, cells: list[str]) -> list[str]:
        """Return the decimal marks under which every cell is a number."""
        present = [cell for cell in cells if cell not in self.missing.among_numbers]
        fits = [mark for mark, p in self._patterns.items() if all(map(p.fullmatch, present))]
        if not fits or not present:
            return []
        # Codes such as 01 and 1, or long IDs, would merge if they became numbers.
        codes = set(filter(str.isdigit, present))
        return fits if len(set(map(float, codes))) == len(codes) else []

    def _decimal(self, column: Column, cells: list[str], fits: list[str]) -> str:
        marked = [cell for cell in cells if "." in cell or "," in cell]
        if len(fits) == 1 or not marked:
            return fits[0]
        if len(self._settled) == 1:
            return next(iter(self._settled))
        only_decimals = len(marked) == len(cells)
        if "." in marked[0] and (self.sep == "," or (self.sep != ";" and only_decimals)):
            return "."
        if self.sep == "," and not only_decimals:
            if column.used:
                message = f"The commas in {column.name!r} were read as thousands separators."
                self.notes.append(warn(Note("number-format", message)))
            return "."
        raise DataError(
            f"In {self.name}, {marked[0]!r} in column {column.name!r} could have a decimal mark or "
            "a thousands separator. " + Text("Set `decimal='.'` or `decimal=','`.")
        )
