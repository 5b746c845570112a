"""What a reader has to say travels in its frame's `attrs`, under these keys."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

# A list of sentences, which the summary repeats.
FILE_NOTES = "anofa_file_notes"
# A list of all the file's column names; there only if some of the columns were not read.
FILE_COLUMNS = "anofa_file_columns"
# {column: {level: number}}, for the categorical columns that the file stores as labelled codes.
VALUE_CODES = "anofa_value_codes"
# Follows a name in a note. The reader and the analysis both look, and only one need say it.
KEPT_AS_TEXT = "is taken as text"


def frame_of(columns: Sequence[tuple[str, pd.Series]], all_names: Sequence[str]) -> pd.DataFrame:
    """Join the columns that were read, whose names may repeat, without copying them."""
    frame = pd.DataFrame({at: values for at, (_, values) in enumerate(columns)}, copy=False)
    frame.columns = pd.Index([name for name, _ in columns])
    if len(columns) < len(all_names):
        frame.attrs[FILE_COLUMNS] = list(all_names)
    return frame


def with_notes(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Put the notes before any that the frame has."""
    if notes:
        frame.attrs[FILE_NOTES] = notes + frame.attrs.get(FILE_NOTES, [])
    return frame
