"""Type III nulls, which are not hierarchical."""

import numpy as np
import oracle
import pytest
from oracle import NAMES, frame_of

import anofa
from anofa.fitting.glm import fit_glm

pytestmark = pytest.mark.usefixtures("quiet")


@pytest.mark.parametrize(
    ("shape", "term"), [((4, 4, 4, 4), "A"), ((5,) * 5, "A"), ((4,) * 5, "A:B")]
)
def test_type_three_when_the_null_drives_an_occupied_cell_to_nothing(shape, term):
    rng = np.random.default_rng(0)
    rates = 30 * np.exp(np.add.outer(np.arange(shape[0]) / 2, rng.normal(0, 0.5, shape[1:])))
    table = (
        rng.poisson(
            rates
            * np.exp(rng.normal(0, 0.5, shape[:2])).reshape(*shape[:2], *[1] * (len(shape) - 2))
        )
        + 1
    )
    table.flat[rng.integers(table.size, size=20)] = 1
    expected = oracle.type3_by_duality(table, [NAMES.index(name) for name in term.split(":")])
    results = anofa.ANOFA(table, list(NAMES[: table.ndim])).fit()
    assert results.anova_table(3).at[term, "G"] == pytest.approx(expected, abs=1e-6)
    if table.size < 500:
        frame = frame_of(table)
        dense = fit_glm(
            oracle.design(results.comparisons(3).at[term, "null"], frame), table.reshape(1, -1), 1.0
        )
        assert dense.deviance[0] == pytest.approx(expected, abs=1e-6)
