"""Notice rows that repeat a person when no subject= or cluster= says so."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from anofa.data.guesses.unused_columns import FIRST_ROWS, MOST_COLUMNS, codes_of
from anofa.data.sample import Rows
from anofa.data.tables.cell_numbers import number_cells, one_row_each
from anofa.data.variables.frame_columns import argument_name, column
from anofa.data.variables.outcomes import Outcome
from anofa.design.names import words_of
from anofa.messages import Text
from anofa.notes import Note, warn

_PEOPLE = (
    "subject|subj|sub|participant|ppt|person|patient|respondent|user|child|student|pupil|"
    "individual|animal|mouse|rat|volunteer|rater|customer"
)
_NUMBER = "id|ids|no|nr|num|number|code"
_PERSON = re.compile(rf"({_PEOPLE})s? ?({_NUMBER})?|(case|resp|[psu])? ?id|usubjid|seqn")
_ANY_ID = re.compile(r".+ id|id .+")
# Counters, such as a trial number, are crossed with the factors by design but are not IDs.
_COUNTER = re.compile(
    r"(.* )?(rep\w*|trial|run|obs\w*|row|index|sample|draw|item|question|[ijknx]|order|"
    r"year|month|week|day|date|hour|time|wave|age|dose|level)( .*|\d*)"
)

_FEWEST_PEOPLE = 5
# With no name to go by, or with words for labels, it takes more values to look like an ID.
_FEWEST_UNNAMED = 8
_FEWEST_WORDS = 20
# A few repeated IDs are more likely slips than a design.
_SHARE_REPEATED = 0.2
# On larger data only the rows of the first few IDs are looked at, and only in named columns.
_MOST_ROWS = 20_000
FOLLOWED = 30
MOST_FOLLOWED_ROWS = 500_000


def names_people(name: Any) -> bool:
    return _PERSON.fullmatch(words_of(name)) is not None


def names_an_id(name: Any) -> bool:
    return names_people(name) or _ANY_ID.fullmatch(words_of(name)) is not None


def people_notes(
    sample: Rows, outcome: Outcome, crossed: bool, frame: pd.DataFrame, unused: list[str]
) -> list[Note]:
    """Look for an ID among the factors, and then among the unused columns."""
    if notes := id_factor_notes(sample, outcome, crossed):
        return notes
    factors = {f.label: codes for f, codes in zip(sample.factors, sample.codes, strict=True)}
    counted = outcome.grouped or (outcome.kind == "count" and outcome.response is not None)
    named = sorted(filter(names_people if counted else names_an_id, unused), key=names_people)
    for name in named[::-1][:3]:
        ids, rows = sample.of_kept(column(frame, name)), slice(None)
        if len(ids) > _MOST_ROWS:
            rows = _rows_of_first(ids)
        few = {label: codes[rows] for label, codes in factors.items()}
        if notes := repeat_notes(name, ids.iloc[rows], few, outcome, crossed):
            return notes
    if counted or len(sample) > _MOST_ROWS or not factors:
        return []
    for name in unused[:MOST_COLUMNS]:
        if name not in named and not _COUNTER.fullmatch(words_of(name)):
            ids = sample.of_kept(frame[name])
            if ids.dtype.kind in "iuO" and _is_fully_crossed(*codes_of(ids), factors):
                return repeat_notes(name, ids, factors, outcome, crossed)
    return []


def _rows_of_first(ids: pd.Series) -> Any:
    """Return the positions of all the rows of a few of the IDs that come first."""
    try:
        first = ids.iloc[:FIRST_ROWS].dropna().unique()
    except (TypeError, NotImplementedError):
        return slice(0)
    if ids.dtype.kind in "iuf" and len(first):
        # A narrow range of numbers is found several times as fast as a set of them.
        lowest, values = np.sort(first)[:FOLLOWED], ids.to_numpy()
        return np.flatnonzero((values >= lowest[0]) & (values <= lowest[-1]))[:MOST_FOLLOWED_ROWS]
    return np.flatnonzero(ids.isin(first[:FOLLOWED]))[:MOST_FOLLOWED_ROWS]


def id_factor_notes(sample: Rows, outcome: Outcome, crossed: bool) -> list[Note]:
    for factor, codes in zip(sample.factors, sample.codes, strict=True):
        if len(sample.factors) > 1 and names_people(factor.label) and _like_ids(factor.levels):
            others = zip(sample.factors, sample.codes, strict=True)
            if _most_varied(codes, {f.label: c for f, c in others if f is not factor}):
                finding = (
                    f"{factor.label!r} looks like an ID, and is fitted as a factor. If it names "
                    "people, differences between their groups are tested against the wrong error."
                )
                remedy = _remedy(factor.label, True, outcome, crossed)
                advice = "Take it out of the formula, and " + remedy
                return [warn(Note("id-as-factor", finding, advice))]
    return []


def repeat_notes(
    name: str, ids: pd.Series, factors: Mapping[str, np.ndarray], outcome: Outcome, crossed: bool
) -> list[Note]:
    """Return a note if an unused ID has several rows; `factors` has the codes of the same rows."""
    present = ids.notna().to_numpy()
    codes, count = codes_of(ids[present])
    if count < (_FEWEST_PEOPLE if names_people(name) else _FEWEST_UNNAMED):
        return []
    if (np.bincount(codes) > 1).mean() < _SHARE_REPEATED:
        return []
    if words_of(name) == "subject" and not _like_ids(ids[present].unique()):
        return []  # such as maths and history
    factors = {label: coded[present] for label, coded in factors.items()}
    varied = _most_varied(codes, factors)
    if not varied and count <= _cells(factors, len(codes))[1]:
        return []  # only another name for the groups
    where = f", under different levels of {varied}" if varied else ""
    finding = f"Rows share their value of {name!r}{where}, but are taken as independent."
    remedy = _remedy(name, bool(varied), outcome, crossed)
    note = Note("repeated-ids", finding, "If they are the same people or units, " + remedy)
    return [warn(note) if names_people(name) else note]


def _remedy(name: str, varies: bool, outcome: Outcome, crossed: bool) -> Text:
    argument = argument_name("subject" if varies else "cluster", name)
    in_anopa = crossed and outcome.kind == "binomial"
    if in_anopa and (outcome.grouped or not varies):
        return Text("use `anofa.anova` with `family='binomial'` and {argument}.", argument=argument)
    return Text("give {argument}.", argument=argument)


def _like_ids(labels: Any) -> bool:
    if len(labels) >= _FEWEST_WORDS:
        return True
    return len(labels) >= _FEWEST_PEOPLE and all(re.search(r"\d", str(label)) for label in labels)


def _cells(factors: Mapping[str, np.ndarray], rows: int) -> tuple[np.ndarray, int]:
    sizes = [int(codes.max()) + 1 for codes in factors.values()]
    return number_cells(list(factors.values()), sizes, rows)


def _shares_varied(ids: np.ndarray, factors: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Return, for each factor, the share of the IDs that occur under more than one level."""
    rows = np.bincount(ids)
    first = one_row_each(ids, len(rows))[ids]
    return {
        label: np.count_nonzero(np.bincount(ids, codes != codes[first])) / np.count_nonzero(rows)
        for label, codes in factors.items()
    }


def _most_varied(ids: np.ndarray, factors: Mapping[str, np.ndarray]) -> str | None:
    shares = _shares_varied(ids, factors)
    label = max(shares, key=shares.__getitem__, default=None)
    return label if label is not None and shares[label] >= _SHARE_REPEATED else None


def _is_fully_crossed(ids: np.ndarray, count: int, factors: Mapping[str, np.ndarray]) -> bool:
    """Say whether nearly every label occurs just once in each cell of some of the factors."""
    if not _FEWEST_UNNAMED <= count <= len(ids) * 0.6:
        return False
    shares = _shares_varied(ids, factors)
    cell, cells = _cells({k: v for k, v in factors.items() if shares[k] >= 0.9}, len(ids))
    pairs = number_cells([ids, cell], [count, cells], len(ids))[1]
    return cells > 1 and pairs == len(ids) >= 0.9 * count * cells
