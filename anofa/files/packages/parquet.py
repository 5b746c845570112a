"""Parquet files, from pyarrow, with the types and the index that pandas stored."""

from __future__ import annotations

import numpy as np
import pandas as pd

from anofa.files.limits import check_columns
from anofa.files.missing import Missing
from anofa.files.notes import FILE_COLUMNS
from anofa.files.options import Options, Selection
from anofa.files.sources import File, guarded, require
from anofa.notes import Note


def read_parquet(
    file: File, options: Options, selection: Selection, notes: list[Note]
) -> pd.DataFrame:
    require("pyarrow", "parquet")
    import pyarrow.parquet

    with guarded(file, "Parquet"), file.path.open("rb") as stream:
        names = pyarrow.parquet.read_schema(stream).names
    names = [name for name in names if not name.startswith("__index_level_")]
    check_columns(len(names), file.name)
    picked = selection.pick(names) if names else Selection().pick(names)
    wanted = [names[at] for at in picked.read] if len(picked.read) < len(names) else None
    missing, used = Missing(options.na_values), {names[at] for at in picked.used}
    with guarded(file, "Parquet"):
        with file.path.open("rb") as stream:
            frame = pd.read_parquet(stream, engine="pyarrow", columns=wanted)
        for name in frame.columns:
            if options.na_values:
                frame[name] = _masked(frame[name], missing)
            if str(name) in used:
                missing.record(name, frame[name].isna().sum(), None)
                if frame[name].dtype in (np.float64, np.int64):
                    missing.look_for_codes(name, frame[name].to_numpy())
    if wanted:
        frame.attrs[FILE_COLUMNS] = names
    notes += missing.notes(file.name, advise=False)
    return frame


def _masked(values: pd.Series, missing: Missing) -> pd.Series:
    marks = missing.among_text - {""}
    if isinstance(values.dtype, pd.CategoricalDtype):
        kept = [level for level in values.cat.categories if str(level) not in marks]
        return values.cat.set_categories(kept)
    if values.dtype.kind in "iuf":
        return values.mask(values.isin(missing.numbers))
    return values.mask(values.astype(str).isin(marks))
