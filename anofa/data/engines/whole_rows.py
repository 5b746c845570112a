"""Bring some columns of another engine's frame back whole, where no group-by can stand in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from anofa.data.engines.frames import Source, fetch
from anofa.data.variables.frame_columns import unknown_column
from anofa.design.names import columns_in, plain_column
from anofa.errors import DataError, LimitError

# A few columns of this many rows take about a gigabyte while they are arranged.
MOST_ROWS = 10_000_000


def whole_rows(data: Any, variables: Sequence[str], subject: Any) -> pd.DataFrame:
    """Return the columns that the variables use, and that of the subjects."""
    source = Source(data)
    for name in (plain_column(code, source.schema) for code in variables):
        if name is not None and name not in source.schema:
            raise unknown_column(name, source.schema)
    names = columns_in(variables, source.schema)
    if subject is not None:
        names = list(dict.fromkeys([*names, source.column(subject, "subject")]))
    chosen = {f"column_{i}": source.col(name) for i, name in enumerate(names)}
    fetched = fetch(source.select(**chosen), MOST_ROWS + 1)
    if not len(fetched):
        raise DataError("The data have no rows.")
    if len(fetched) > MOST_ROWS:
        raise LimitError(
            f"Repeated measures need every subject's rows, and the {type(data).__name__} has more "
            f"than {MOST_ROWS:,}. Average the rows of each subject and cell in the engine; or, if "
            "the data fit in memory, convert them to pandas."
        )
    columns = {}
    for name, key in zip(names, chosen, strict=True):
        if source.schema[name].is_float():
            columns[name] = pd.Series(fetched[key].to_numpy(), dtype=float)
        else:
            distinct, which = source.labels(name, fetched[key])
            if source.has_accidental_order(name):
                distinct = distinct.astype(object)
            columns[name] = distinct.take(which).reset_index(drop=True)
    return pd.DataFrame(columns)
