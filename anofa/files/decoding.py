"""Bytes to rows of text cells: the encoding, the line endings and the separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from anofa.errors import DataError, OptionError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;|,"
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_SAMPLE_LINES = 300


class Line(NamedTuple):
    number: int
    cells: list[str]


def decode(content: bytes, encoding: str | None, name: str, notes: list[str]) -> str:
    chosen = encoding or _marked_encoding(content)
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise OptionError(f"encoding={encoding!r} is unknown; try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        cut_short = (
            error.reason == "unexpected end of data" and not content[: error.start].isascii()
        )
        if chosen or cut_short or _mostly_utf8(content):
            raise DataError(
                f"{name} is not valid {chosen or 'utf-8'} at byte {error.start}: it is cut off, "
                "damaged, binary, or in another encoding (set encoding=)."
            ) from None
        _check_text(content.decode("latin-1"), name)
        guess = _code_page(content, name)
        text = content.decode(guess)
        example = re.search(r"\w*[^\x00-\x7f]+\w*", text)
        notes.append(
            warn(
                f"{name} is not UTF-8 and was read as {guess}. If {example and example[0]!r} "
                "looks wrong, set encoding=."
            )
        )
    _check_text(text, name)
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mostly_utf8(content: bytes) -> bool:
    text = content[:1_000_000].decode("utf-8", "replace")
    return len(re.findall(r"[^\x00-\x7f]", text)) > 2 * text.count("\ufffd")


def _check_text(text: str, name: str) -> None:
    if _CONTROL.search(text):
        raise DataError(
            f"{name} is a binary or damaged file, not a table of text. The formats read are CSV, "
            "TSV, xlsx, SPSS .sav and Parquet."
        )


def _code_page(content: bytes, name: str) -> str:
    from charset_normalizer import from_bytes

    # Short files fit many code pages. Accents among plain letters point to Western Windows.
    runs = re.findall(rb"[\x80-\xff]+", content[:100_000])
    if all(len(run) < 3 for run in runs) and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    best = from_bytes(content).best()
    if best is None:
        raise DataError(f"The encoding of {name} cannot be told; set encoding=, as in 'cp1252'.")
    return best.encoding


def split_lines(text: str, sep: str | None, name: str) -> tuple[list[Line], str]:
    """Return the lines that hold something, with their cells trimmed, and the separator."""
    # Accents and spaces that look the same must not make two levels.
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    hint = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    if hint:  # Excel's own marker
        text = text[hint.end() :]
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise OptionError(f"sep must be one character, such as ',' or ';', not {sep!r}.")
    sep = sep or (hint[1] if hint else _separator(text))
    try:
        return _read(text, sep, strict=True), sep
    except csv.Error as error:
        if "expected after" in str(error):  # padding after a closing quote
            return _read(text, sep, strict=False), sep
        raise DataError(
            f"{name} has a quotation mark that is never closed: the file is cut off or damaged."
        ) from None


def _read(text: str, sep: str, strict: bool, most: int | None = None) -> list[Line]:
    stream = io.StringIO(text, newline=None)
    reader = csv.reader(stream, delimiter=sep, skipinitialspace=True, strict=strict)
    lines = []
    for cells in itertools.islice(reader, most):
        trimmed = list(map(str.strip, cells))
        if any(trimmed):
            lines.append(Line(reader.line_num, trimmed))
    return lines


def _separator(text: str) -> str:
    """Choose the separator that splits the most lines into one number of cells."""

    def widths(sep: str) -> list[int]:
        try:
            return [len(line.cells) for line in _read(text[:200_000], sep, False, _SAMPLE_LINES)]
        except csv.Error:
            return []

    def agreement(sep: str) -> float:
        found = widths(sep)
        several = Counter(width for width in found if width > 1)
        return max(several.values()) / len(found) if several else 0

    best = max(_SEPARATORS, key=agreement)
    if agreement(best) > 0.2:
        return best
    spaced = widths(" ")
    one_width = len(set(spaced[1:])) == 1 and spaced[0] > 1 and spaced[1] - spaced[0] in (0, 1)
    return " " if one_width else best if agreement(best) else ","
