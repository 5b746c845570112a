"""The power of design-based tests, in a study with more or fewer clusters of the same kind."""

from __future__ import annotations

import pandas as pd

from anofa.data.survey import Survey
from anofa.inference.power import Plan
from anofa.planning.equations import f_power


def design_plan(table: pd.DataFrame, survey: Survey) -> Plan:
    """`table` has a row for each term, with the columns of the design-based reference."""
    strata = len(survey.clusters)
    clusters = survey.df + strata
    size = clusters if survey.subjects else survey.nobs
    df_num = table["df_num"].to_numpy()
    for_each = table["F"].to_numpy() * df_num / size

    def test(row: int, noncentrality: float, nobs: float, alpha: float) -> float:
        growth = nobs / size
        # A smaller study has fewer strata too, since each needs two clusters.
        design_df = max(clusters * growth - max(strata * min(growth, 1), 1), 0.5)
        return f_power(noncentrality, df_num[row], design_df * df_num[row], alpha)

    note = "The design effects are taken to stay as they are."
    if survey.subjects:
        note = f"nobs counts subjects. {note}"
    elif survey.cluster is not None:
        note = f"nobs counts rows, in clusters of {size / clusters:,.4g} on average. {note}"
    least = size / clusters
    return Plan(
        table.index, table["df"].to_numpy(), lambda nobs: for_each * nobs, [note], least, test
    )
