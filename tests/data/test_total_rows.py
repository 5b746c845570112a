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
