"""Read a file, whatever its format, into a data frame."""

from __future__ import annotations

import importlib
import io
import os
import tempfile
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from anofa.errors import (
    AnofaError,
    DataError,
    OptionError,
    check_whole,
    counted,
    listing,
    suggestion,
    warn,
)
from anofa.files.decoding import Line, decode, split_lines
from anofa.files.notes import FILE_NOTES, VALUE_CODES
from anofa.files.sheets import columns_frame, grid_frame
from anofa.files.values import ValueReader

Source = str | os.PathLike[str] | IO[Any]

_SIGNATURES = {b"PK\x03\x04": "xlsx", b"$FL2": "SPSS", b"$FL3": "SPSS", b"PAR1": "Parquet"}
_OPTIONS = {
    "text": {"sep", "decimal", "thousands", "encoding", "na_values", "header"},
    "xlsx": {"sheet", "na_values", "header"},
    "SPSS": {"encoding", "na_values"},
    "Parquet": {"na_values"},
}


def read_table(
    path: Source,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    na_values: Iterable[str] | str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, SPSS or Parquet file that has one variable a column.

    The format, encoding, separator, number style and header line are told from the content.
    Whatever is taken as missing is reported in a warning, and again in the summary.

    Parameters
    ----------
    path : str, path or open file
        A local file.
    sep, decimal, thousands, encoding : str, optional
        Settle what the content leaves in doubt.
    na_values : list of str, optional
        What to take as missing besides blanks, in place of NA, NaN, #N/A and the like. "None" is
        a level. For SPSS, giving any list keeps the values that the file declares missing.
    header : int, optional
        The line that holds the column names, counting from 1.
    sheet : str or int, optional
        The name of a worksheet, or its position from 0; the first by default.

    Returns
    -------
    DataFrame
    """
    file = _File(
        path,
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
        na_values=na_values,
        header=header,
        sheet=sheet,
    )
    if file.format in ("SPSS", "Parquet"):
        return file.noted(file.typed_frame())
    lines, reader = file.lines()
    return file.noted(columns_frame(lines, reader, header))


def read_used(
    source: Source, choose: Callable[[list[str]], Collection[str]], **options: Any
) -> pd.DataFrame:
    """Read a file for an analysis; `choose` picks, from the file's names, the columns it uses."""
    frame = read_table(source, **options)
    choose(list(frame.columns))
    return frame


def read_labelled_grid(
    path: Source, rows: Sequence[str] | None, columns: Sequence[str] | None, **options: Any
) -> pd.DataFrame:
    """Return a grid as it was typed: the counts, with the labels as index and header."""
    file = _File(path, **options)
    if file.format not in ("text", "xlsx"):
        raise DataError(f"{file.name} is a {file.format} file, not a grid; use read_table.")
    lines, reader = file.lines()
    return file.noted(grid_frame(lines, reader, file.options["header"], rows, columns))


class _File:
    def __init__(self, path: Source, **options: Any) -> None:
        names = ("sep", "decimal", "thousands", "encoding", "na_values", "header", "sheet")
        self.options = {name: options.get(name) for name in names}
        self.notes: list[str] = []
        self.name, self.content = _content(path)
        if not self.content.strip():
            raise DataError(f"{self.name} is empty.")
        self.format = _SIGNATURES.get(self.content[:4], "text")  # type: ignore[arg-type]
        if self.content[:4] == b"\xd0\xcf\x11\xe0":
            raise DataError(f"{self.name} is an old or locked Excel file; save it as xlsx or CSV.")
        allowed = _OPTIONS[self.format] - ({"encoding"} if isinstance(self.content, str) else set())
        for option, value in self.options.items():
            if value is not None and option not in allowed:
                raise OptionError(f"{option}= does not apply to {self.name} ({self.format}).")
        if self.options["header"] is not None:
            check_whole("header", self.options["header"])

    def noted(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.notes:
            frame.attrs[FILE_NOTES] = self.notes + frame.attrs.get(FILE_NOTES, [])
        return frame

    def lines(self) -> tuple[list[Line], ValueReader]:
        options = self.options
        if self.format == "xlsx":
            lines, sep, decimal = self._guarded(self._worksheet), ",", "."
        else:
            text = self.content
            if isinstance(text, bytes):
                text = decode(text, options["encoding"], self.name, self.notes)
            lines, sep = split_lines(text.lstrip("\ufeff"), options["sep"], self.name)
            decimal = options["decimal"]
        reader = ValueReader(
            self.name, sep, decimal, options["thousands"], options["na_values"], self.notes
        )
        return lines, reader

    def typed_frame(self) -> pd.DataFrame:
        frame = self._guarded(self._spss if self.format == "SPSS" else self._parquet)
        given = self.options["na_values"] or []
        marks = [str(mark) for mark in ([given] if isinstance(given, str) else given)]
        for name in frame.columns if marks else ():
            values = frame[name]
            text = values.astype(str)
            frame[name] = values.mask(text.isin(marks) | text.str.removesuffix(".0").isin(marks))
            if isinstance(values.dtype, pd.CategoricalDtype):
                marked = [level for level in values.cat.categories if str(level) in marks]
                frame[name] = frame[name].cat.remove_categories(marked)
        gaps = [f"{counted(n, 'cell')} of {name!r}" for name, n in frame.isna().sum().items() if n]
        if gaps:
            self.notes.append(warn(f"Missing in {self.name}: {listing(gaps, 12, quote=False)}."))
        return frame

    def _guarded(self, read: Any) -> Any:
        try:
            return read()
        except AnofaError:
            raise
        except Exception as error:  # each reader has its own errors for a damaged file
            raise DataError(
                f"{self.name} starts like a {self.format} file but cannot be read; it may be cut "
                f"off or damaged ({error})."
            ) from None

    def _stream(self) -> io.BytesIO:
        assert isinstance(self.content, bytes)
        return io.BytesIO(self.content)

    def _worksheet(self) -> list[Line]:
        book = _extra("openpyxl", "excel").load_workbook(self._stream(), data_only=True)
        names, sheet = [page.title for page in book.worksheets], self.options["sheet"]
        if sheet is None and len(names) > 1:
            message = f"Read the first of the sheets {listing(names)}; choose with sheet=."
            self.notes.append(warn(message))
        if sheet not in names:
            if str(sheet or 0) not in map(str, range(len(names))):
                raise OptionError(
                    f"{self.name} has no sheet {sheet!r}, only {listing(names)}."
                    + suggestion(sheet, names)
                )
            sheet = names[int(sheet or 0)]
        rows = [list(row) for row in book[sheet].iter_rows(min_row=1, min_col=1, values_only=True)]
        for merged in book[sheet].merged_cells.ranges:
            # A label merged down several rows belongs to each of them.
            for row in rows[merged.min_row : merged.max_row] if merged.size["columns"] == 1 else ():
                row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
        texts = (["" if cell is None else str(cell).strip() for cell in row] for row in rows)
        return [Line(number, cells) for number, cells in enumerate(texts, 1) if any(cells)]

    def _parquet(self) -> pd.DataFrame:
        _extra("pyarrow", "parquet")
        return pd.read_parquet(self._stream(), engine="pyarrow")

    def _spss(self) -> pd.DataFrame:
        reader = _extra("pyreadstat", "spss")
        keep_declared = self.options["na_values"] is not None
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "data.sav")  # older readers take only a path
            copy.write_bytes(self._stream().getvalue())
            frame, about = reader.read_sav(
                str(copy), encoding=self.options["encoding"], user_missing=keep_declared
            )
        if about.number_rows not in (None, len(frame)):
            raise DataError(f"{self.name} is cut off: it lacks some of its rows.")
        for name in frame.columns:
            if frame[name].dtype.kind == "O":
                frame[name] = frame[name].mask(frame[name] == "")
        for name, labels in about.variable_value_labels.items():
            codes = sorted(frame[name].dropna().unique())
            # Labels on only the ends of a scale, or on missing codes, leave a measurement.
            if 2 * sum(code in labels for code in codes) > len(codes):
                texts = {code: labels.get(code, str(code).removesuffix(".0")) for code in codes}
                levels = list(dict.fromkeys(texts.values()))
                frame[name] = pd.Categorical(frame[name].map(texts), levels)
                by_level = {text: code for code, text in texts.items()}
                frame.attrs.setdefault(VALUE_CODES, {})[name] = by_level
        return frame


def _content(path: Source) -> tuple[str, bytes | str]:
    if hasattr(path, "read"):
        return "the input", path.read()
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"Give a path or an open file, not a {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    try:
        return repr(file.name), file.read_bytes()
    except (OSError, ValueError) as error:
        near = (
            os.listdir(file.parent)
            if isinstance(error, FileNotFoundError) and (file.parent.is_dir())
            else []
        )
        reason = getattr(error, "strerror", error)
        raise DataError(
            f"Cannot read {str(path)[:200]!r}: {reason}." + suggestion(file.name, near)
        ) from None


def _extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"Reading this file needs {module}: run `pip install {module}`, or install "
            f"anofa[{extra}]."
        ) from None
