import numpy as np
import pandas as pd
import pytest
from scipy import stats

import anofa


def test_a_small_sample_is_noted():
    model = anofa.anopa("s ~ g", {"g": ["a", "b"], "s": [2, 5]}, trials=10)
    assert "below the 57" in model.fit().summary().notes[0]


REPLICATES = {"g": list("aaaaabbbbb"), "s": [12, 35, 15, 30, 18, 40, 17, 36, 38, 19]}


def test_the_summary_states_the_design_and_no_more(mixed):
    summary = anofa.anopa("y ~ group*time", mixed, subject="id", within="time").fit().summary()
    text = " ".join(str(summary).split())
    assert "67 in 2 groups; 65 df Between subjects: group Within subjects: time" in text
    assert not summary.notes


@pytest.mark.parametrize("engine", ["pandas", "polars"])
def test_overdispersed_replicates_are_noted(engine):
    frame = pytest.importorskip(engine).DataFrame
    results = anofa.anopa("s ~ g", frame(REPLICATES), trials=50).fit()
    quasi = anofa.anova("s ~ g", REPLICATES, family="quasibinomial", trials=50).fit()
    counts = np.reshape(REPLICATES["s"], (2, 5))
    pearson = sum(stats.chi2_contingency([row, 50 - row])[0] for row in counts)
    assert f"vary {pearson / 8:.2f} times" in results.summary().notes[0]
    assert "quasibinomial" in results.summary().notes[0] and "overdispersed" in results.apa("g")
    assert results.anova_table().at["g", "pvalue"] < 0.05 < quasi.anova_table().at["g", "pvalue"]
    calm = REPLICATES | {"s": [22, 25, 19, 24, 20, 31, 28, 33, 27, 30]}
    assert not anofa.anopa("s ~ g", frame(calm), trials=50).fit().summary().notes


def test_a_column_that_explains_the_scatter_is_named_and_cures_it():
    data = pd.DataFrame(REPLICATES).assign(site=lambda d: np.where(d["s"] > 25, "east", "west"))
    assert "'site'" in anofa.anopa("s ~ g", data, trials=50).fit().summary().notes[0]
    assert not anofa.anopa("s ~ g*site", data, trials=50).fit().summary().notes
