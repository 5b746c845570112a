"""The ordered, paired, repeated and survey datasets."""

import pytest

from anofa.datasets import citation, load


@pytest.mark.parametrize(
    ("name", "size", "column", "levels"),
    [
        ("vision", 7477, "left", ["best", "second", "third", "worst"]),
        ("mental", 1660, "mental", ["well", "mild", "moderate", "impaired"]),
        ("job", 96, "income", ["under 15k", "15k to 25k", "25k to 40k", "over 40k"]),
        ("growth", 108, "age", ["y08", "y10", "y12", "y14"]),
        ("nhanes", 7846, "age", ["a1", "a2", "a3", "a4"]),
        ("simulated_two_within", 402, "day", ["d1", "d2", "d3"]),
    ],
)
def test_sizes_and_ordered_levels(name, size, column, levels):
    rows = load(name)
    assert (rows["count"].sum() if "count" in rows else len(rows)) == size
    assert rows[column].cat.ordered and list(rows[column].cat.categories) == levels
    assert ("Simulated" in citation(name)) == name.startswith("simulated")
