"""The counts of a margin, with their intervals."""

from __future__ import annotations

import numpy as np

from anofa.frequencies.analysis import Analysis
from anofa.inference.intervals import Intervals, Wanted, clopper_pearson
from anofa.inference.tables import others_note


def count_intervals(analysis: Analysis, wanted: Wanted) -> Intervals:
    margin = analysis.on_margin(wanted.axes)
    counts, nobs = margin.counts[..., 0], margin.nobs[0]
    limits = nobs * clopper_pearson(counts, nobs, wanted.level)
    if wanted.difference:
        limits = np.clip(counts + 2 * (limits - counts), 0, nobs)
    if margin.allowed is not None:
        limits *= margin.allowed
    columns = {"estimate": counts, "lower": limits[0], "upper": limits[1]}
    notes = others_note("Summed", analysis.problem.factors, wanted.axes)
    return Intervals(columns, "Count", "Clopper-Pearson intervals", notes)
