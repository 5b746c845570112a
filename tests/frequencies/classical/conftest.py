import numpy as np
import pytest

import anofa
from anofa.datasets import load


@pytest.fixture
def fit():
    """Fit an array of counts; `robust` goes to fit(), and the rest to the model."""

    def fitted(counts, factors=None, robust=False, **options):
        drawn = {"robust": True, "draws": 1999} if robust else {}
        return anofa.ANOFA(np.array(counts), factors, **options).fit(**drawn)

    return fitted


@pytest.fixture
def job():
    return anofa.anofa("count ~ income*satisfaction", load("job")).fit()


@pytest.fixture
def nhanes():
    """R: svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE)."""

    def fitted(formula, **options):
        rows = load("nhanes").assign(old=lambda frame: (frame["age"] > "a2").astype(int))
        design = {"weights": "weight", "cluster": "psu", "strata": "stratum"}
        return anofa.anofa(formula, rows, **design, **options).fit()

    return fitted


@pytest.fixture
def copied():
    """Fit a table whose every observation is a cluster of three identical rows."""

    def fitted(counts, **options):
        counts = np.array(counts)
        cells = np.repeat(np.arange(counts.size), counts.ravel())
        codes = np.unravel_index(np.repeat(cells, 3), counts.shape)
        rows = dict(zip("ABC", codes, strict=False))
        formula = "~ " + "*".join(rows)
        rows["id"] = np.repeat(np.arange(len(cells)), 3)
        return anofa.anofa(formula, rows, cluster="id", **options).fit()

    return fitted


@pytest.fixture
def notes():
    return lambda table: " ".join(table.attrs["notes"])
