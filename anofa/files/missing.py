"""What counts as missing in a file, and the notes that say so."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from anofa.errors import counted, listing
from anofa.files.numerals import looks_like_number, number_text, rough_number
from anofa.messages import Text, listed
from anofa.notes import Note, warn

ERROR_CELLS = frozenset(
    {"#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!"}
)
# What a worksheet's reader puts in the place of a formula that was never worked out.
UNSTORED_FORMULA = "a formula with no stored value"
_ANYWHERE = ERROR_CELLS | {"", "NA", "NaN", "nan", "<NA>", "#N/D", "#NV"}
AMONG_NUMBERS = _ANYWHERE | {"N/A", "n/a", "na", "NULL", "null", ".", "-", "–", "—", "?"}

# The numbers that codebooks keep for "refused", "don't know" and the like.
_NINES = [10**digits - 1 for digits in range(2, 10)]
_HIGH_CODES = {nines - less for nines in _NINES for less in (0, 1, 2)} | {77, 88, 777, 888, 8888}
_LOW_CODES = {-code for code in _HIGH_CODES} | {-7, -8, -9, -66}
# A code is far if it lies this many times the range of the other values beyond them.
_FAR = 2
# Among so many values, of which none is negative, -99 is far whatever their range.
_ENOUGH_VALUES = 10
_GLANCE_VALUES = 2000


class Missing:
    """The marks of a missing value, and a record of those found."""

    def __init__(self, na_values: list[str] | None, always: Iterable[str] = ()) -> None:
        self.among_text, self.among_numbers = _ANYWHERE, AMONG_NUMBERS
        self.numbers = [rough_number(mark) for mark in na_values or () if looks_like_number(mark)]
        self._look_for_codes = na_values != []
        if na_values is not None:
            spellings = {text for n in self.numbers for text in (number_text(n), repr(float(n)))}
            self.among_text = self.among_numbers = frozenset({"", *na_values, *spellings})
        self._always = {"", *always}
        self.among_text |= self._always
        self.among_numbers |= self._always
        self._gaps: list[str] = []
        self._marks = dict.fromkeys(na_values or ())
        self._codes: dict[str, list[float]] = {}

    def record(self, column: str, count: int, mark: str | None) -> None:
        """Count the cells that hold a mark; None if it is not known which they held."""
        held = "" if mark is None else f" holding {mark!r}" if mark else " left blank"
        if mark == UNSTORED_FORMULA:
            held = f" holding {mark}"
        if count:
            self._gaps.append(f"{counted(count, 'cell')} of {column!r}{held}")
            self.remember([mark] if mark else [])

    def remember(self, marks: Iterable[str]) -> None:
        """Keep marks that advice on na_values= must list, since it replaces the defaults."""
        self._marks.update(dict.fromkeys(mark for mark in marks if mark not in self._always))

    def look_for_codes(self, column: str, values: np.ndarray) -> None:
        if self._look_for_codes and (codes := _far_codes(values)):
            self._codes[column] = codes

    def notes(self, name: str, advise: bool = True) -> list[Note]:
        notes = []
        gaps = listing(self._gaps, 12, quote=False)
        if gaps and advise:
            advice = Text("To choose what is missing, set `na_values=`; `[]` leaves only blanks.")
            notes.append(Note("missing-marks", f"Taken as missing in {name}: {gaps}.", advice))
        elif gaps:
            notes.append(Note("missing-marks", f"Missing in {name}: {gaps}."))
        if self._codes:
            found = listed(
                f"{' and '.join(map(number_text, codes))} in {column!r}"
                for column, codes in self._codes.items()
            )
            codes = sorted({int(code) for codes in self._codes.values() for code in codes})
            marks = [*codes, *self._marks]
            finding = f"Far from all other values, and kept as numbers: {found}."
            advice = Text("If these mean missing, set `na_values={marks}`.", marks=marks)
            notes.append(Note("missing-codes", finding, advice))
        return [warn(note) for note in notes]


def _far_codes(values: np.ndarray) -> list[float]:
    """Return the extreme values that are customary codes, and lie far from the rest."""
    codes, rest = list[float](), values
    if len(values) > _GLANCE_VALUES:
        # A code that is not far from a subsample is not far from the whole, so try that first.
        glance = values[:: 2 * len(values) // _GLANCE_VALUES + 1]
        glance = np.append(glance, [np.fmin.reduce(values), np.fmax.reduce(values)])
        is_varied = len(np.unique(glance[np.isfinite(glance)])) > len(_HIGH_CODES)
        if is_varied and not _far_codes(glance):
            return []
    while True:
        if not len(rest):
            return []
        low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
        ends = {float(end) for end in (low, high) if end in _LOW_CODES or end in _HIGH_CODES}
        if not ends:
            break
        codes += ends
        rest = rest[(rest != min(ends)) & (rest != max(ends))]
    if not codes or not -np.inf < low < high < np.inf:
        return []
    enough = np.count_nonzero(~np.isnan(values)) >= _ENOUGH_VALUES
    if not enough and not ((low < rest) & (rest < high)).any():
        return []
    reach = _FAR * (float(high) - float(low))
    lowest = max(float(low) - reach, -9) if enough and low >= 0 else float(low) - reach
    return sorted(code for code in codes if not lowest <= code <= float(high) + reach)
