"""SPSS, Stata and SAS files, from pyreadstat. This runs in a process of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from anofa.errors import DataError
from anofa.files.limits import check_columns
from anofa.files.packages.stored import Stored, StoredTable
from anofa.files.typed_cells import cell_text

_XPORT_RECORD = 80


def read_stored(
    path: str, name: str, kind: str, encoding: str | None, wanted: list[str] | None
) -> StoredTable:
    """Read the `wanted` columns, or all of them; an empty list asks only for the names."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options: dict[str, Any] = {"output_format": "dict"}
    if encoding:
        options["encoding"] = encoding
    if kind == "sav":
        options["user_missing"] = True
    try:
        _, whole = read(path, metadataonly=True, **options)
        check_columns(len(whole.column_names), name)
        data, about = ({}, whole) if wanted == [] else read(path, usecols=wanted, **options)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise DataError.of(
                "The text in {name} is damaged, or not in the encoding that the file states. Set "
                "`encoding=`, as in 'cp1252'.",
                name=name,
            ) from None
        raise
    lengths = {len(values) for values in data.values()}
    short = kind != "xport" and (whole.number_rows or 0) > min(lengths, default=np.inf)
    with open(path, "rb") as stream:
        if short or (kind == "xport" and stream.seek(0, 2) % _XPORT_RECORD):
            raise DataError(f"{name} is cut off: it lacks some of its rows.")
    columns = [
        Stored(
            name=column,
            values=_values(values),
            labels=list(about.variable_value_labels.get(column, {}).items()),
            declared=[(ends["lo"], ends["hi"]) for ends in about.missing_ranges.get(column, ())],
            kind="integer" if "int" in about.readstat_variable_types.get(column, "") else "",
        )
        for column, values in data.items()
    ]
    return StoredTable(names=list(whole.column_names), columns=columns, tables=[], nested=[])


def _values(values: Any) -> Any:
    cells = values.tolist() if isinstance(values, np.ndarray) else values
    if set(map(type, cells)) <= {int, float, type(None)}:
        return np.array(cells, float)
    return [None if cell != cell else cell_text(cell) or None for cell in cells]
