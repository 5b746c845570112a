"""Repeated binary measures, from long or wide data, as one row a subject."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from anofa.data.levels import check_levels, read_factors
from anofa.data.loading import as_frame
from anofa.data.outcomes import Extremes, Outcome, as_numbers, check_outcome, text_advice
from anofa.data.sample import Sample, without_unused_levels
from anofa.data.variables import Scope, Variable, column, evaluate
from anofa.design.factors import Factor, cell_text, check_cells, find_axes, shape_of
from anofa.errors import DataError, OptionError, check_choice, counted, listing, warn
from anofa.files.notes import FILE_NOTES


class Subjects(NamedTuple):
    """Each complete subject's group and measures, both numbered in the order of the factors."""

    factors: list[Factor]
    within: list[int]
    groups: np.ndarray
    measures: np.ndarray
    notes: list[str]


def long_subjects(
    variables: Sequence[str],
    response: str,
    subject: str,
    within: Any,
    data: Any,
    scope: Scope,
    missing: str,
) -> Subjects:
    frame = _frame(data, variables, missing)
    ids, names = pd.factorize(column(frame, subject, "subject="))
    rows, unplaced = _rows(frame, variables, scope)
    if subject in [factor.label for factor in rows.factors]:
        raise OptionError(f"{subject!r} names the subjects, so it cannot be in the formula too.")
    rows.response = _measure(response, frame, scope)
    unplaced |= ids < 0
    _note_unplaced(rows, unplaced, missing)
    rows, ids = _checked(rows.take(~unplaced)), ids[~unplaced]
    factors = rows.factors
    varying = [axis for axis, codes in enumerate(rows.codes) if _varies(ids, codes)]
    if isinstance(within, Mapping):
        raise OptionError("With subject=, `within` is the name of a factor or a list of them.")
    repeated = varying if within is None else sorted(find_axes(factors, within))
    between = [axis for axis in range(len(factors)) if axis not in repeated]
    groups, _ = _numbers(rows, between)
    cells, size = _numbers(rows, repeated)
    people, first = _people(ids, groups)
    twice = np.flatnonzero(pd.Series(people * size + cells).duplicated())
    if len(twice):
        raise DataError(
            f"Subject {names[ids[twice[0]]]} is measured twice in the cell "
            f"{cell_text(factors, [codes[twice[0]] for codes in rows.codes])}. Remove the "
            "duplicate, or add the factor that tells the rows apart; if subject numbers restart "
            "in each group, add the group to the formula and name the repeated factors in within=."
        )
    if within is None and len(repeated) > 1:
        rows.notes.append(_ambiguity_note(rows, ids, repeated, subject))
    elif within is None and len(first) * size > 2 * len(rows):
        raise DataError(
            f"Most subjects lack most levels of {factors[repeated[0]].label!r}. If it is a "
            f"between-subject factor, make {subject!r} unique to each person, or drop subject=."
        )
    elif within is None and repeated:
        rows.notes.append(
            f"{factors[repeated[0]].label} varies inside {subject}, so it is taken as repeated "
            f"measures of the same people. If {subject} restarts in each group, drop subject=."
        )
    elif restarted := [factors[axis].label for axis in varying if axis in between]:
        rows.notes.append(
            f"{subject} repeats across {listing(restarted, quote=False)}; the same number in "
            "different groups is taken for different people."
        )
    measures = np.full((len(first), size), np.nan)
    measures[people, cells] = rows.response
    return _complete(Subjects(factors, repeated, groups[first], measures, rows.notes), missing)


def wide_subjects(
    variables: Sequence[str],
    responses: Sequence[str],
    within: Any,
    data: Any,
    scope: Scope,
    missing: str,
) -> Subjects:
    frame = _frame(data, variables, missing)
    repeated = _within_factors(within, responses)
    if clash := [factor.name for factor in repeated if factor.name in variables]:
        raise OptionError(
            f"{listing(clash)} is named in `within`, and is crossed with the right side of the "
            "formula for you; leave it out of the formula."
        )
    rows, unplaced = _rows(frame, variables, scope)
    measures = np.column_stack([_measure(name, frame, scope) for name in responses])
    rows.response = measures
    _note_unplaced(rows, unplaced, missing)
    rows = _checked(rows.take(~unplaced))
    groups, _ = _numbers(rows, range(len(variables)))
    axes = list(range(len(variables), len(variables) + len(repeated)))
    subjects = Subjects(rows.factors + repeated, axes, groups, measures[~unplaced], rows.notes)
    return _complete(subjects, missing)


def _frame(data: Any, variables: Sequence[str], missing: str) -> pd.DataFrame:
    check_choice("missing", missing, ("drop", "raise"))
    frame = as_frame(data, variables)
    if frame is None:
        raise DataError(
            "Repeated measures need every subject's rows, so they cannot be pushed down to "
            f"another engine. Convert the {type(data).__name__} to a pandas DataFrame first."
        )
    return frame


def _rows(frame: pd.DataFrame, names: Sequence[str], scope: Scope) -> tuple[Sample, np.ndarray]:
    """Code the factors, and mark the rows where one is missing."""
    variables: list[Variable] = [evaluate(name, frame, scope) for name in names]
    factors, codes = read_factors(variables)
    unplaced = np.zeros(len(frame), dtype=bool)
    for variable, coded in zip(variables, codes, strict=True):
        unplaced |= (coded < 0) | (False if variable.missing is None else variable.missing)
    return Sample(factors, codes, None, notes=list(frame.attrs.get(FILE_NOTES, ()))), unplaced


def _note_unplaced(rows: Sample, unplaced: np.ndarray, missing: str) -> None:
    if unplaced.any():
        what = f"{counted(unplaced.sum(), 'row')} with a missing subject or factor"
        if missing == "raise" or unplaced.all():
            raise DataError(f"The data have {what}. Fill them, or remove them.")
        rows.notes.append(f"Dropped {what}.")


def _checked(rows: Sample) -> Sample:
    rows = without_unused_levels(rows)
    for factor in rows.factors:
        rows.notes += check_levels(factor)
    return rows


def _measure(name: str, frame: pd.DataFrame, scope: Scope) -> np.ndarray:
    variable, outcome = evaluate(name, frame, scope), Outcome("binomial", name)
    values = as_numbers(repr(name), variable.values, text_advice(outcome))
    if variable.missing is not None:
        values[variable.missing] = np.nan
    present = values[~np.isnan(values)]
    if len(present):
        check_outcome(outcome, Extremes.of(outcome, present, None))
    return values


def _varies(ids: np.ndarray, codes: np.ndarray) -> bool:
    one_level = np.empty(ids.max() + 1, dtype=codes.dtype)
    one_level[ids] = codes
    return bool((one_level[ids] != codes).any())


def _numbers(rows: Sample, axes: Sequence[int]) -> tuple[np.ndarray, int]:
    numbers, count = np.zeros(len(rows), dtype=np.int64), 1
    for axis in axes:
        size = len(rows.factors[axis].levels)
        numbers, count = numbers * size + rows.codes[axis], count * size
    return numbers, count


def _people(ids: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    keys = groups * (ids.max() + 1) + ids
    _, first, people = np.unique(keys, return_index=True, return_inverse=True)
    return people, first


def _ambiguity_note(rows: Sample, ids: np.ndarray, repeated: list[int], subject: str) -> str:
    """Numbers that restart in each group look just like people measured in every group."""
    labels = [rows.factors[axis].label for axis in repeated]
    advice = (
        f"If {subject!r} restarts in each group, name only the repeated factors, as in "
        f"within={labels[-1]!r}; if they are the same people, say within={labels!r}."
    )
    for axis, label in zip(repeated, labels, strict=True):
        size = len(rows.factors[axis].levels)
        if len(np.unique(ids * size + rows.codes[axis])) < size * len(np.unique(ids)):
            raise DataError(f"Only some subjects appear under every level of {label!r}. {advice}")
    return warn(f"{listing(labels)} were all taken as within-subject factors. {advice}")


def _within_factors(within: Any, responses: Sequence[str]) -> list[Factor]:
    if isinstance(within, str):
        within = {within: responses}
    if not isinstance(within, Mapping) or not within:
        raise OptionError(
            "With several responses, name the factor that they differ by, as in within='time', "
            "or give a dict of factor to levels."
        )
    factors = []
    for name, levels in within.items():
        listed = hasattr(levels, "__len__") and not isinstance(levels, str)
        if not listed or len(set(levels)) < max(len(levels), 2):
            raise OptionError(
                f"The within factor {name!r} needs two or more different levels, one for each "
                "column on the left of the formula. For long data, give subject=."
            )
        factors.append(Factor(str(name), str(name), tuple(levels), declared=True))
    if math.prod(shape_of(factors)) != len(responses):
        raise OptionError(
            f"`within` has {math.prod(shape_of(factors))} cells, but the formula has "
            f"{len(responses)} responses. List one for each cell, the last factor changing fastest."
        )
    return factors


def _complete(subjects: Subjects, missing: str) -> Subjects:
    check_cells([factor.label for factor in subjects.factors], shape_of(subjects.factors))
    partial = np.isnan(subjects.measures).any(axis=1)
    if not partial.any():
        return subjects
    what = f"{counted(partial.sum(), 'subject')} with missing measures"
    if missing == "raise":
        raise DataError(f"The data have {what}. Fill them, or use missing='drop'.")
    if partial.all():
        raise DataError("No subject has a measure in every cell of the within-subject factors.")
    subjects.notes.append(f"Dropped {what}, of {len(partial):,}.")
    return subjects._replace(groups=subjects.groups[~partial], measures=subjects.measures[~partial])
