"""Odd but valid input works, and bad input gets an error that names its cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import anofa

DATA = pd.DataFrame({"A": list("aabb"), "B": list("xyxy"), "count": [100, 20, 30, 90]})
G = stats.chi2_contingency([[100, 20], [30, 90]], correction=False, lambda_=0).statistic


def interaction(formula, data, **options):
    return anofa.anofa(formula, data, **options).fit().anova_table()["G"].iloc[2]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, -2, 3, 4], "'count' holds a negative count"),
        ([1, np.inf, 3, 4], "'count' holds an infinite"),
        ([1, "two", 3, 4], "such as 'two'"),
        (list("1234"), "must hold numbers"),
        ([1j, 2, 3, 4], "must hold numbers"),
        (pd.date_range("2020", periods=4), "must hold numbers"),
        ([0, 0, 0, 0], "no counts"),
        ([None] * 4, "No rows are left"),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises(anofa.DataError, match=message):
        anofa.anofa("count ~ A*B", DATA.assign(count=counts))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cuont ~ A*B", "Did you mean 'count'"),
        ("count ~ a*B", "Did you mean 'A'"),
        ("count ~ C(b)", "Did you mean 'B'"),
        ("count ~ A*type", "'type' is not a column"),
        ("count ~ A*C", "'C' is not a column"),
        ("count ~ 0 + A", "no intercept"),
        ("count ~ A*B - 1", "no intercept"),
        ("count ~ (A + B)^2", "not \\^"),
        ("I(count^2) ~ A", "not a power"),
        ("np.sqrt(count - 50) ~ A", "undefined for some rows"),
        ("count ~ 1", "at least one factor"),
        ("count ~ A*(B", "cannot be read"),
        ("count ~ A ~ B", "cannot be read"),
        ("count ~ A + count", "both sides"),
        ("count ~ I(A + 1)", "cannot be evaluated"),
        ("count ~ C(A, levels=['a'])", "not among the levels"),
        ("count ~ I(count > 0)", "only one level"),
        ("count ~ " + "*".join(f"x{i}" for i in range(30)), "limit is 16"),
        ("count ~ (" + "+".join(f"x{i}" for i in range(60)) + ")**8", "too many terms"),
        (DATA, "formula comes first"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(anofa.AnofaError, match=message):
        anofa.anofa(formula, DATA)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "person"}, "Did you mean 'pearson'"),
        ({"missing": "ignore"}, "missing='ignore' is unknown"),
        ({"margins": "equal"}, "'uniform'"),
        ({"margins": {"Z": "observed"}}, "'Z' is not a factor"),
        ({"margins": {"A": {"a": 0.5, "b": 0.6}}}, "sum to 1.1"),
        ({"margins": {"A": {"a": 0.5}}}, "miss 'b'"),
        ({"margins": {"A": {"a": 0.5, "c": 0.5}}}, "'c' is not a level"),
        ({"margins": {"A": [0.5, 0.5]}}, "dict from level"),
        ({"structural_zeros": [{"A": "a", "B": "y"}]}, "A='a', B='y' is a structural zero"),
        ({"structural_zeros": ["A"]}, "list of dicts"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(anofa.AnofaError, match=message):
        anofa.anofa("count ~ A*B", DATA, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(correction="yates"), "correction='yates'"),
        (lambda m: m.fit(tol=0), "tol must"),
        (lambda m: m.fit(maxiter=0.5), "maxiter must"),
        (lambda m: m.fit().anova_table(4), "typ=4"),
        (lambda m: m.fit().anova_table(True), "typ=True"),
        (lambda m: m.fit().anova_table(seed=1), "give `draws`"),
        (lambda m: m.fit().anova_table(draws=0), "draws must"),
        (lambda m: m.fit().anova_table(adjust="holme"), "Did you mean 'holm'"),
        (lambda m: m.fit().estimates(level=95), "level must"),
        (lambda m: anofa.datasets.load("titanik"), "Did you mean 'titanic'"),
        (lambda m: anofa.anofa("count ~ A", DATA.head(0)), "no rows"),
        (lambda m: anofa.anofa("count ~ A", [1, 2]), "must be a data frame"),
        (lambda m: anofa.anofa("count ~ A", {"A": [1, 2], "count": [1]}), "one length"),
        (lambda m: anofa.ANOFA([[1, 2], [3]]), "differ in length"),
        (lambda m: anofa.ANOFA([[1, 2], [3, 4]], ["A"]), "2 factors"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(anofa.AnofaError, match=message):
        call(anofa.anofa("count ~ A*B", DATA))


def test_an_id_column_is_named():
    rows = pd.DataFrame({"person": range(20_000), "score": np.arange(20_000) // 2, "A": "a"})
    with (
        pytest.warns(anofa.AnofaWarning, match="'person' has a level for every row"),
        pytest.raises(anofa.LimitError, match="'person', with 20,000 levels"),
    ):
        anofa.anofa("~ score*person", rows).fit().anova_table()
    with pytest.warns(anofa.AnofaWarning, match="'person' has a level for every row"):
        anofa.anofa("~ person", rows)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "Float32", "object", "category"])
def test_counts_of_any_type_do_not_overflow(dtype):
    data = pd.concat([DATA] * 3).astype({"count": dtype})
    assert interaction("count ~ A*B", data) == pytest.approx(3 * G)


def test_arithmetic_on_small_integers_does_not_overflow():
    assert interaction("I(count * 3) ~ A*B", DATA.astype({"count": "int8"})) == pytest.approx(3 * G)


@pytest.mark.parametrize(
    "levels",
    [
        pd.array(list("aabb"), "string"),
        pd.array([1, 1, 2, 2], "Int64"),
        pd.array([True, True, False, False], "boolean"),
        [True, True, False, False],
        [0.5, 0.5, 2.0, 2.0],
        [1, 1, "b", "b"],
        ["None", "None", "NA", "NA"],
        pd.to_datetime(["2020", "2020", "2021", "2021"]),
        pd.cut([1, 2, 8, 9], 2),
    ],
)
def test_factors_of_any_type(levels):
    results = anofa.anofa("count ~ A*B", DATA.assign(A=levels)).fit()
    assert results.anova_table().at["A:B", "G"] == pytest.approx(G)
    assert len(str(anofa.report(results.posthoc("A", by="B"))).splitlines()) > 6
    assert results.estimates("A")["estimate"].tolist() == [120, 120]
    assert results.params.notna().all()


@pytest.mark.parametrize(
    ("names", "formula"),
    [
        (("C", "Q", "Total"), "Total ~ C*Q"),
        (("C", "Q", "n"), "n ~ C(C)*Q('Q')"),
        (("Total", "I", "n"), "n ~ Total*I"),
        (("class", "hair colour", "n"), "n ~ class*Q('hair colour')"),
    ],
)
def test_awkward_column_names(names, formula):
    results = anofa.anofa(formula, DATA.set_axis(names, axis=1)).fit()
    table = results.anova_table()
    assert table.index.is_unique and table["G"].iloc[2] == pytest.approx(G)
    assert len(results.simple_effects(names[0], by=names[1])) == 2
    assert results.to_glm().deviance == pytest.approx(0, abs=1e-8)


def test_names_come_from_the_data_and_then_the_caller():
    order, B, outside = ["b", "a"], "ignored", list("xyxy")  # noqa: F841
    model = anofa.anofa("count ~ C(A, levels=order)*B", DATA)
    assert model.levels == {"A": ["b", "a"], "B": ["x", "y"]}
    assert anofa.anofa("count ~ A*outside", DATA).counts.tolist() == [[100, 20], [30, 90]]


def test_a_comparison_with_a_missing_value_is_missing():
    rows = pd.DataFrame({"age": [20, 50, None, 60, 30], "B": list("xxyyy")})
    results = anofa.anofa("~ I(age > 40)*B", rows).fit()
    assert results.nobs == 4 and "Dropped 1 row" in results.summary().notes[0]
    assert anofa.anofa("~ I(age.isna())*B", rows).fit().nobs == 5
    with pytest.raises(anofa.DataError, match="age"):
        anofa.anofa("~ I(age > 40)*B", rows, missing="raise")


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


def test_the_callers_data_are_neither_changed_nor_shared():
    data, array = DATA.astype({"A": "category", "count": float}), np.ones((2, 2))
    before = data.copy()
    means = anofa.anova("count ~ A", data).fit()
    anofa.anofa("count ~ A*B", data).fit().summary()
    model = anofa.ANOFA(array)
    pd.testing.assert_frame_equal(data, before)
    array[0, 0], data.loc[0, "A"], data.loc[0, "count"] = 9, "b", 0
    assert model.counts.sum() == 4 and means.to_ols().params.iloc[0] == pytest.approx(60)


@pytest.mark.parametrize("shape", [(256,), (16, 16), (3, 5), (200, 3, 130), (2, 300)])
def test_many_rows_are_counted_as_pandas_counts_them(shape, quiet):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({f"f{i}": rng.integers(k, size=300_001) for i, k in enumerate(shape)})
    expected = rows.astype("category").groupby(list(rows), observed=False).size()
    for frame in (rows, rows.astype("category")):
        assert (
            anofa.anofa("~ " + "+".join(rows), frame).counts.ravel().tolist() == expected.tolist()
        )
