"""Bad calls get an error that names their cause, and the caller's data are left alone."""

import numpy as np
import pandas as pd
import pytest

import anofa

DATA = pd.DataFrame({"A": list("aabb"), "B": list("xyxy"), "count": [100, 20, 30, 90]})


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
        ({"margins": {"A": [0.5, 0.2, 0.3]}}, "dict from level"),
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


def test_the_callers_data_are_neither_changed_nor_shared():
    data, array = DATA.astype({"A": "category", "count": float}), np.ones((2, 2))
    before = data.copy()
    means = anofa.anova("count ~ A", data).fit()
    anofa.anofa("count ~ A*B", data).fit().summary()
    model = anofa.ANOFA(array)
    pd.testing.assert_frame_equal(data, before)
    array[0, 0], data.loc[0, "A"], data.loc[0, "count"] = 9, "b", 0
    assert model.counts.sum() == 4 and means.to_ols().params.iloc[0] == pytest.approx(60)
