import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import anofa
from anofa.datasets import load


def test_incubation_is_table_2_of_the_proportions_paper(incubation):
    table = incubation.anova_table()
    expected = [0.1104, 3, 0.0368, 3.5124, 0.0145, 1.0086, 3.4825, 0.0151, 0.1308, float("inf")]
    assert_allclose(table.loc["task"], expected, atol=1e-4)
    assert table.at["Error", "mean_sq"] == pytest.approx(0.0105, abs=1e-4)
    pair = incubation.posthoc("task").loc[("sudoku", "breath")]
    assert pair["q"] == pytest.approx(4.524, abs=1e-3)
    assert pair["pvalue"] == pytest.approx(
        stats.studentized_range.sf(4.524 / 1.0086**0.5, 4, np.inf), rel=1e-2
    )
    assert pair["difference"] == pytest.approx(14 / 22 - 5 / 27)


def test_dyslexia_is_table_4_from_counts_and_from_rows():
    data = load("dyslexia")
    rows = data.loc[data.index.repeat(data.n)]
    rows = rows.assign(y=(rows.groupby(level=0).cumcount() < rows.s).to_numpy())
    for model in (
        anofa.anopa("s ~ moment*ses", data, trials="n"),
        anofa.anopa("y ~ moment*ses", rows),
    ):
        assert_allclose(
            model.fit().anova_table()["F_corrected"][:3], [0.5004, 6.3853, 2.1261], atol=1e-4
        )
    harmonic = model.fit("harmonic").anova_table()["correction"]
    assert harmonic["moment:ses"] == pytest.approx(1 + 35 / (12 * stats.hmean(data.n)))
    assert "weighted=True" in str(model.fit().summary())
    assert "weighted=True" not in str(model.fit(weighted=True).summary())
