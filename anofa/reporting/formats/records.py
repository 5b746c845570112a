"""CSV and JSON: unrounded numbers under the table's own labels, for programs to read."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from anofa.reporting.escaping import to_spreadsheet


def _head(table: pd.DataFrame) -> list[str]:
    def text(name: Any) -> str:
        parts = name if isinstance(name, tuple) else [name]
        return ", ".join(str(part) for part in parts if part is not None and part != "")

    return list(map(text, [*table.index.names, *table.columns]))


def _records(table: pd.DataFrame) -> list[tuple[Any, ...]]:
    labels = [table.index.get_level_values(i).tolist() for i in range(table.index.nlevels)]
    return list(zip(*labels, *(values.tolist() for _, values in table.items()), strict=True))


def _csv_field(cell: Any) -> Any:
    if isinstance(cell, str):
        return to_spreadsheet(cell)
    return "" if pd.isna(cell) is True else cell


def _csv_line(cells: Sequence[Any]) -> str:
    # The writer quotes a field only for the breaks in its own line ending, so give it both.
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\r\n").writerow(map(_csv_field, cells))
    return stream.getvalue().removesuffix("\r\n") + "\n"


def as_csv(table: pd.DataFrame) -> str:
    return "".join(map(_csv_line, [_head(table), *_records(table)]))


def _json_field(cell: Any) -> Any:
    not_finite = isinstance(cell, float) and not math.isfinite(cell)
    return None if not_finite or cell is pd.NA else cell


def as_json(
    title: str, table: pd.DataFrame, notes: Sequence[str], facts: Sequence[tuple[str, str]]
) -> str:
    head = _head(table)
    keys = [f"{name}_{i}" if name in head[i + 1 :] else name for i, name in enumerate(head)]
    rows = [dict(zip(keys, map(_json_field, record), strict=True)) for record in _records(table)]
    content = {"title": title, "facts": dict(facts), "table": rows, "notes": notes}
    return json.dumps(content, indent=2, default=str)
