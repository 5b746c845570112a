"""One rule finds the totals in rows, crosstabs and arrays."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import anofa


def test_a_total_among_rows_of_counts_is_no_level():
    data = {
        "a": ["x", "x", "y", "y", "Total"],
        "b": ["u", "v", "u", "v", "Total"],
        "n": [1, 2, 3, 4, 10],
    }
    with pytest.warns(anofa.AnofaWarning, match="left out as a total"):
        assert anofa.anofa("n ~ a*b", data).counts.tolist() == [[1, 2], [3, 4]]
    assert anofa.anofa("n ~ a", {"a": ["None", "Some", "All"], "n": [1, 2, 4]}).counts.sum() == 7


def test_a_total_row_is_no_group_of_proportions():
    data = {"A": ["a", "b", "c", "Total"], "s": [5, 10, 15, 30], "n": [30, 30, 30, 90]}
    with pytest.warns(anofa.AnofaWarning, match="left out as a total"):
        assert anofa.anopa("s ~ A", data, trials="n").fit().nobs == 90
        assert anofa.anova("s ~ A", data, family="binomial", trials="n").fit().nobs == 90
    with pytest.warns(anofa.AnofaWarning, match="kept as a group"):
        anofa.anova("s ~ A", data)


def with_totals(name, corner=45):
    counts = [[10, 20, 30], [7, 8, 15], [17, 28, corner]]
    return pd.DataFrame(
        counts, pd.Index(["a", "b", name], name="A"), pd.Index(["x", "y", name], name="B")
    )


def long(grid):
    return grid.melt(ignore_index=False, value_name="n").reset_index()


LAYOUTS = [
    anofa.ANOFA,
    lambda grid: anofa.ANOFA(grid.to_numpy(), {"A": list(grid.index), "B": list(grid.columns)}),
    lambda grid: anofa.anofa("n ~ A*B", long(grid)),
    lambda grid: anofa.anofa("n ~ A*B", long(grid).astype({"A": "category"})),
    lambda grid: anofa.anofa("n ~ A*B", pl.from_pandas(long(grid))),
]


@pytest.mark.parametrize("build", LAYOUTS)
@pytest.mark.parametrize("name", ["Total", "All", "Summe"])
def test_every_layout_loses_its_totals_and_says_so(build, name, quiet):
    model = build(with_totals(name))
    assert model.counts.tolist() == [[10, 20], [7, 8]]
    assert sum("left out as a total" in note for note in model.fit().summary().notes) == 2


@pytest.mark.parametrize("build", LAYOUTS)
@pytest.mark.parametrize("name", ["Total", "All"])
def test_a_total_that_does_not_add_up_is_kept_with_a_warning(build, name):
    grid = with_totals(name).iloc[:, :2]
    grid.iloc[2, 0] += 1
    with pytest.warns(anofa.AnofaWarning, match="does not equal the sum"):
        assert build(grid).counts.shape == (3, 2)


def test_an_array_with_unnamed_totals_warns():
    with pytest.warns(anofa.AnofaWarning, match="equals the sum of the others"):
        anofa.ANOFA(with_totals("").to_numpy())
    assert anofa.ANOFA([[10, 10, 20], [10, 10, 20]]).counts.sum() == 80


def test_a_real_level_named_all_beside_a_total():
    grid = pd.DataFrame({"None": [5, 1], "Some": [2, 4], "All": [9, 3], "Total": [16, 8]})
    assert anofa.ANOFA(grid).levels["column"] == ["None", "Some", "All"]


def test_a_missing_count_does_not_hide_a_total(quiet):
    grid = with_totals("Total").astype(float)
    grid.iloc[0, 1] = np.nan
    assert anofa.ANOFA(grid).counts.tolist() == [[10, 0], [7, 8]]


def test_totals_in_a_column_that_the_formula_leaves_out():
    data = long(with_totals("Total").iloc[:2])
    with pytest.warns(anofa.AnofaWarning, match="B='Total'"):
        assert anofa.anofa("n ~ A", data).counts.tolist() == [30, 15]
