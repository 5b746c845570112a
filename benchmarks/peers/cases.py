"""The data that both sides analyse, and the form of one comparison."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import anofa
from anofa.datasets import load


class Row(NamedTuple):
    call: str  # the other program's expression, which is run as it stands
    ours: Any
    difference: str = ""  # why the numbers differ, if they do
    tolerance: float = 1e-6  # relative; wider only where the other program iterates or simulates


def plain(frame):
    """Make categories text, so that every program sorts the levels alike."""
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))


def tests(table, *columns):
    """Take columns of the rows that test a term."""
    return table.drop(["Residual", "Total"], errors="ignore")[list(columns)]


# Five looms are left out, since the types of test agree in a balanced design.
looms = plain(load("warpbreaks")).iloc[5:].assign(x=np.arange(49) % 7)
growth, nhanes = plain(load("growth")), plain(load("nhanes"))
berkeley, titanic = plain(load("admissions")), plain(load("titanic"))
detergent, landis, vision = plain(load("detergent")), plain(load("landis")), plain(load("vision"))
applicants = plain(anofa.layouts.to_rows(berkeley))
votes = pd.DataFrame(
    [(0, 0)] * 30 + [(0, 1)] * 15 + [(1, 0)] * 4 + [(1, 1)] * 31, columns=["before", "after"]
)

means = anofa.anova("breaks ~ wool*tension", looms).fit()
one_way = anofa.anova("breaks ~ tension", looms).fit()
welch = anofa.anova("breaks ~ tension", looms).fit(robust=True)
mixed = anofa.anova("distance ~ sex*age", growth, subject="id", within="age").fit()
admitted = anofa.anofa("count ~ Gender*Admit*Dept", berkeley).fit(correction=None)
care = anofa.anofa("count ~ source*program", landis).fit()
paired = anofa.anofa("~ before*after", votes).fit()
