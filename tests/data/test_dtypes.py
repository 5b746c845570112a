"""Neither the dtype of a column nor the engine that holds it changes a result."""

import decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import anofa

DATA = pd.DataFrame({"A": list("aabb"), "B": list("xyxy"), "count": [100, 20, 30, 90]})
G = stats.chi2_contingency([[100, 20], [30, 90]], correction=False, lambda_=0).statistic


def interaction(formula, data, **options):
    return anofa.anofa(formula, data, **options).fit().anova_table()["G"].iloc[2]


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


def arrow(values, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind, from_pandas=True)))


def chunked_dictionary(values):
    halves = [pa.array(part, pa.string(), from_pandas=True) for part in (values[:7], values[7:])]
    chunks = pa.chunked_array([half.dictionary_encode() for half in halves])
    return pd.Series(pd.arrays.ArrowExtensionArray(chunks))


def decimals(values):
    return [None if pd.isna(value) else decimal.Decimal(str(value)) for value in values]


TEXT = [
    lambda v: v.astype(object),
    lambda v: v.astype("string"),
    lambda v: v.astype("category"),
    arrow,
    chunked_dictionary,
]
REAL = [
    lambda v: v.astype("Float64"),
    lambda v: v.astype("float32"),
    arrow,
    lambda v: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(v.to_numpy()))),  # NaN, not null
    lambda v: arrow(decimals(v), pa.decimal128(9, 2)),
    lambda v: pd.Series(decimals(v)),
]
WHOLE = [
    *REAL,
    lambda v: v.astype("UInt8"),
    lambda v: v.astype("UInt64"),
    lambda v: arrow(v, pa.uint16()),
]
ENGINES = [
    lambda frame: frame,
    lambda frame: pa.Table.from_pandas(frame).replace_schema_metadata(),
    lambda frame: pl.from_arrow(pa.Table.from_pandas(frame)).lazy(),
    lambda frame: duckdb.from_arrow(pa.Table.from_pandas(frame)),
]


@given(st.integers(0, 999), *map(st.sampled_from, (TEXT, REAL, WHOLE, WHOLE, ENGINES)))
def test_dtype_and_engine_change_nothing(quiet, seed, text, real, level, whole, engine):
    rng = np.random.default_rng(seed)
    twin = pd.DataFrame(
        {
            "A": rng.choice(list("abc"), 60),
            "k": rng.integers(1, 3, 60) * 1.0,
            "y": rng.integers(-40, 40, 60) / 4,
            "n": rng.integers(0, 200, 60) * 1.0,
        }
    )
    for row, name in enumerate(twin):
        twin.loc[row, name] = np.nan
    typed = pd.DataFrame(
        {"A": text(twin.A), "k": level(twin.k), "y": real(twin.y), "n": whole(twin.n)}
    )
    for build, data in (
        (lambda d: anofa.anofa("~ A*k", d), engine(typed)),
        (lambda d: anofa.anova("y ~ A*C(k)", d), engine(typed)),
        (lambda d: anofa.anova("n ~ A + C(k)", d, family="quasipoisson"), engine(typed)),
        (lambda d: anofa.anova("y ~ I(A == 'a') + I(k - n) + center(n*n)", d), typed),
        (lambda d: anofa.anova("n ~ A + y", d), typed),
    ):
        found, expected = build(data), build(twin)
        assert {k: sorted(v) for k, v in found.levels.items()} == expected.levels
        assert_allclose(
            found.fit().anova_table(), expected.fit().anova_table(), rtol=1e-6, atol=1e-9
        )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("dtype", ["Int64", "UInt64", "int64[pyarrow]"])
def test_large_integers_beside_a_null_stay_apart(dtype, engine):
    levels = [2**53, 2**53 + 1]
    data = pd.DataFrame({"A": pd.array([*levels, None, levels[1]], dtype=dtype)})
    model = anofa.anofa("~ A", engine(data))
    assert model.levels == {"A": levels} and model.counts.tolist() == [1, 2]


def test_an_ordered_dictionary_keeps_its_order():
    order = ["low", "mid", "high"]
    values = pa.array(pd.Categorical(["high", "low", "mid", "low"], order, ordered=True))
    for data in (pa.table({"A": values}), {"A": pd.arrays.ArrowExtensionArray(values)}):
        assert anofa.anofa("~ A", data).levels == {"A": order}


def test_a_power_of_large_integers_does_not_wrap_around():
    data = pd.DataFrame({"t": np.arange(1, 9) * 10**9, "y": [1, 3, 2, 5, 9, 12, 20, 31]})
    expected = stats.linregress(data["t"].astype(float) ** 3, data["y"]).pvalue
    found = anofa.anova("y ~ I(t**3)", data).fit().anova_table()["pvalue"].iloc[0]
    assert found == pytest.approx(expected)
