"""The table of counts: full or sparse, with cells that are empty or unknown."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import anofa
from anofa.data.tables.tabulation import table_from_array, table_from_rows

DATA = pd.DataFrame({"A": list("aabb"), "B": list("xyxy"), "count": [100, 20, 30, 90]})
G = stats.chi2_contingency([[100, 20], [30, 90]], correction=False, lambda_=0).statistic


def interaction(formula, data, **options):
    return anofa.anofa(formula, data, **options).fit().anova_table()["G"].iloc[2]


def test_an_id_column_is_named():
    rows = pd.DataFrame({"person": range(20_000), "score": np.arange(20_000) // 2, "A": "a"})
    with (
        pytest.warns(anofa.AnofaWarning, match="'person' has a level for every row"),
        pytest.raises(anofa.LimitError, match="'person', with 20,000 levels"),
    ):
        anofa.anofa("~ score*person", rows).fit().anova_table()
    with pytest.warns(anofa.AnofaWarning, match="'person' has a level for every row"):
        anofa.anofa("~ person", rows)


def test_a_level_seen_only_in_dropped_rows_is_no_level():
    data = pd.concat([DATA, pd.DataFrame({"A": ["c"], "B": [None], "count": [7]})])
    assert anofa.anofa("count ~ A*B", data).levels["A"] == ["a", "b"]


def test_what_works_with_a_warning():
    with pytest.warns(anofa.AnofaWarning, match="fractional"):
        assert interaction("I(count / 8) ~ A*B", DATA) == pytest.approx(G / 8)
    with pytest.warns(anofa.AnofaWarning, match="no observations of 'c'") as caught:
        model = anofa.anofa("count ~ C(A, levels=['a', 'b', 'c'])*B", DATA)
    assert caught[0].filename == __file__
    assert_allclose(model.fit().anova_table().iloc[2, :2], [G, 1])
    with pytest.warns(anofa.AnofaWarning, match="' A' and 'a'"):
        anofa.anofa("count ~ A*B", DATA.assign(A=["a", " A", "b", "b"]))
    with pytest.warns(anofa.AnofaWarning, match="write 'count ~"):
        anofa.anofa("~ A*B", DATA)
    with pytest.warns(anofa.AnofaWarning, match="write 'people ~"):
        anofa.anofa("~ A*B", DATA.rename(columns={"count": "people"}))


@pytest.mark.parametrize("shape", [(256,), (16, 16), (3, 5), (200, 3, 130), (2, 300)])
def test_many_rows_are_counted_as_pandas_counts_them(shape, quiet):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({f"f{i}": rng.integers(k, size=300_001) for i, k in enumerate(shape)})
    expected = rows.astype("category").groupby(list(rows), observed=False).size()
    for frame in (rows, rows.astype("category")):
        assert (
            anofa.anofa("~ " + "+".join(rows), frame).counts.ravel().tolist() == expected.tolist()
        )


def test_margins_of_a_table_too_large_to_build():
    rows = pd.DataFrame(np.random.default_rng(0).integers(5, size=(500, 40))).add_prefix("q")
    for data in (rows, pl.from_pandas(rows)):
        table = table_from_rows(list(rows), None, data, {}, "drop")
        assert table.total == 500 and not table.fits_in_memory
        assert_allclose(table.margin([39, 2]), pd.crosstab(rows["q39"], rows["q2"]))
        with pytest.raises(anofa.LimitError, match="the limit is"):
            table.counts  # noqa: B018


@given(st.permutations(range(4)), st.integers(0, 4), st.sampled_from([40, 4000]))
def test_margins_are_the_same_however_the_table_is_held(order, kept, size):
    rows = pd.DataFrame(np.random.default_rng(0).integers(9, size=(size, 4)), columns=list("ABCD"))
    table = table_from_rows(list("ABCD"), None, rows, {}, "drop")
    axes = list(order[:kept])
    assert_allclose(table.margin(axes), np.einsum(table.counts, range(4), axes))
    assert_allclose(table.cells.counts, table.counts[table.counts > 0])
    assert_allclose(table.cells.codes, np.nonzero(table.counts))


GAP = pd.DataFrame({"A": list("aabbcc"), "B": list("xyxyxy"), "n": [10, 20, 30, np.nan, 12, 14]})
GRID = GAP["n"].to_numpy().reshape(3, 2)


def from_rows(data):
    return table_from_rows(["A", "B"], "n", data, {}, "drop")


@pytest.mark.parametrize(
    "build",
    [
        lambda: from_rows(GAP),
        lambda: from_rows(pd.concat([GAP, GAP.iloc[[3]].assign(n=7)])),
        lambda: from_rows(pl.from_pandas(GAP)),
        lambda: from_rows(duckdb.from_df(pd.concat([GAP, GAP.iloc[[3]].assign(n=7)]))),
        lambda: table_from_array(GRID, None),
        lambda: table_from_array(
            np.ma.array(np.nan_to_num(GRID, nan=5), mask=np.isnan(GRID)), None
        ),
        lambda: table_from_array(GAP.pivot(index="A", columns="B", values="n"), None),
    ],
)
def test_a_missing_count_makes_its_cell_unknown(build):
    with pytest.warns(anofa.AnofaWarning, match="1 cell with a missing count"):
        table = build()
    assert_allclose(table.counts, np.nan_to_num(GRID))
    assert (table.unknown == np.isnan(GRID)).all() and table.listed.all()
    assert table.select([0]).counts.tolist() == [30, 0, 26]
    assert table.select([0]).unknown.tolist() == [False, True, False]


def test_an_unknown_cell_is_left_out_of_the_test():
    with pytest.warns(anofa.AnofaWarning, match="fill in 0"):
        row = anofa.anofa("n ~ A*B", GAP).fit().anova_table().loc["A:B"]
    # R: glm(n ~ A + B, poisson)
    assert (row["G"], row["df"]) == (pytest.approx(0.9605, abs=1e-4), 1)
    assert anofa.anofa("n ~ A*B", GAP.fillna(0)).fit().anova_table().at["A:B", "df"] == 2


def test_a_level_with_no_known_count_is_left_out():
    with pytest.warns(anofa.AnofaWarning, match="2 cells with a missing count"):
        table = from_rows(GAP.assign(n=[10, 20, None, None, 12, 14]).astype({"A": "category"}))
    assert table.counts.tolist() == [[10, 20], [12, 14]] and table.unknown is None
    with pytest.raises(anofa.DataError, match="Missing values in n"):
        anofa.anofa("n ~ A*B", GAP, missing="raise")
