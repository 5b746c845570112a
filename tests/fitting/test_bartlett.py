"""Bartlett's correction against Cordeiro's formula in dense matrices."""

import oracle
import pytest
from hypothesis import given
from oracle import TYPES, crossing, frame_of, tables

import anofa

pytestmark = pytest.mark.usefixtures("quiet")


@given(tables(1, 4, cells=60), TYPES)
def test_bartlett_correction_is_cordeiros(table, typ):
    frame = frame_of(table)
    results = anofa.anofa(crossing(table), frame).fit("bartlett")
    found = results.anova_table(typ)
    for term, (null, alternative) in results.comparisons(typ).iloc[:-1].iterrows():
        small, large = oracle.design(null, frame), oracle.design(alternative, frame)
        if df := found.at[term, "df"]:
            _, cells, fit = oracle.glm(small, table.ravel())
            shift = oracle.epsilon(large[cells], fit[cells]) - oracle.epsilon(
                small[cells], fit[cells]
            )
            assert found.at[term, "correction"] == pytest.approx(1 + shift / df, rel=1e-4)
