import io

import numpy as np
import pandas as pd
import pytest

import anofa
from anofa import layouts
from anofa.datasets import load


def same_counts(found, expected):
    names = list(expected.columns.drop("count"))
    first, second = (
        frame.astype(dict.fromkeys(names, str)).groupby(names)["count"].sum()
        for frame in (found, expected)
    )
    return first[first > 0].to_dict() == second[second > 0].to_dict()


@pytest.mark.parametrize("margins", [False, True])
def test_crosstabs_with_and_without_margins(margins):
    data = load("titanic")
    rows = layouts.to_rows(data).astype(str)
    table = pd.crosstab([rows.Class, rows.Sex], [rows.Age, rows.Survived], margins=margins)
    formula = "count ~ Class*Sex*Age*Survived"
    expected = anofa.anofa(formula, data).fit().anova_table()
    saved = anofa.read_grid(io.StringIO(table.to_csv()))
    for model in (anofa.ANOFA(table), anofa.anofa(formula, table), anofa.anofa(formula, saved)):
        np.testing.assert_allclose(model.fit().anova_table(), expected, atol=1e-6)


@pytest.mark.parametrize("layout", ["rows", "crosstab", "indicators", "long"])
@pytest.mark.parametrize("name", ["titanic", "lang"])
def test_every_layout_goes_there_and_back(layout, name):
    data = load(name)
    converted = getattr(layouts, f"to_{layout}")(data)
    assert same_counts(getattr(layouts, f"from_{layout}")(converted), data)


def test_bad_layouts():
    marks = pd.DataFrame({"yes": [1, 1], "no": [0, 1]})
    with pytest.raises(anofa.DataError, match="single 1 among the columns of 'vote'"):
        layouts.from_indicators(marks, {"vote": ["yes", "no"]})
    with pytest.raises(anofa.DataError, match="more than one row for 'a'"):
        layouts.from_long({"id": [1, 1], "variable": ["a", "a"], "value": ["x", "y"]})
    with pytest.raises(anofa.DataError, match="fractions"):
        layouts.to_rows({"a": ["x"], "count": [0.5]})
    with pytest.raises(anofa.DataError, match="'a' has missing"):
        layouts.from_rows({"a": ["x", None]})
