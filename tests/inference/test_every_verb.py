"""Every family and design answers the same questions, under the same column names."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import anofa

pytestmark = pytest.mark.usefixtures("quiet")

rng, row = np.random.default_rng(4), np.arange(288)
eta = 0.3 * (row // 12 % 3) + 0.4 * (row % 2) + rng.normal(0, 0.6, 24)[row // 12] - 0.5
DATA = pd.DataFrame(
    {
        "A": np.array(list("abc"))[row // 12 % 3],
        "B": np.array(list("uv"))[row % 2],
        "y": eta + rng.normal(size=288),
        "s": rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "k": rng.poisson(np.exp(eta / 2)),
        "id": row // 2,
        "site": row // 12,
        "w": rng.lognormal(0, 0.4, 288),
    }
)
FAMILIES = {
    "g": lambda **design: anofa.anofa("k ~ A*B", DATA, **design),
    "pearson": lambda **design: anofa.anofa(
        "k ~ A*B", DATA, family="pearson", margins="uniform", **design
    ),
    "anopa": lambda **design: anofa.anopa("s ~ A*B", DATA, **design),
    "gaussian": lambda **design: anofa.anova("y ~ A*B", DATA, **design),
    "binomial": lambda **design: anofa.anova("s ~ A*B", DATA, family="binomial", **design),
    "poisson": lambda **design: anofa.anova("k ~ A*B", DATA, family="poisson", **design),
    "quasi": lambda **design: anofa.anova("k ~ A*B", DATA, family="quasipoisson", **design),
}
DESIGNS = {
    "plain": lambda make: make().fit(),
    "robust": lambda make: make().fit(robust=True, draws=99),
    "survey": lambda make: make(weights="w", cluster="site").fit(),
    "subject": lambda make: make(subject="id").fit(),
}
VERBS = {
    "anova_table": lambda fit: fit.anova_table(),
    "simple_effects": lambda fit: fit.simple_effects("B", by="A"),
    "contrasts": lambda fit: fit.contrasts("A", "helmert", level=0.9),
    "across": lambda fit: fit.posthoc("A", across="B", adjust=None),
    "posthoc": lambda fit: fit.posthoc("A", by="B", level=0.9),
    "one-sided": lambda fit: fit.posthoc("B", alternative="less"),
    "equivalence": lambda fit: fit.posthoc("B", equivalence=0.5),
    "estimates": lambda fit: fit.estimates(letters=True),
    "effect_sizes": lambda fit: fit.effect_sizes(),
    "power": lambda fit: fit.power(200),
    "sample_size": lambda fit: fit.sample_size(),
}
OF_ONE_DF = (
    "contrasts",
    "across",
    "posthoc",
    "one-sided",
    "equivalence",
    "estimates",
    "coefficients",
)


@pytest.mark.parametrize(
    ("family", "design"),
    [(f, d) for f in FAMILIES for d in DESIGNS if (f, d) != ("anopa", "survey")],
)
def test_every_verb_answers_and_heeds_the_design(family, design):
    fit, plain = (DESIGNS[name](FAMILIES[family]) for name in (design, "plain"))
    # ANOPA's own error already is that of equal groups of subjects.
    verbs, differs = dict(VERBS), design != "plain" and family != "anopa"
    if family != "anopa" and (family, design) != ("gaussian", "subject"):
        verbs["coefficients"] = lambda own: own.coefficients()
        assert fit.predict(DATA).notna().all()
    for name, verb in verbs.items():
        table = verb(fit)
        sentences = anofa.report(table).apa(format="html")
        assert sentences.endswith(".") and "nan" not in sentences, name
        assert not any(column.startswith("_") for column in table), name
        assert "df_den" in table or not {"F", "t"} & set(table), name
        if name in OF_ONE_DF:
            assert table[["estimate", "se", "lower", "upper"]].notna().all(axis=None), name
        follows = ["pvalue"] if design == "robust" else ["pvalue", "se", "power"]
        for column in table.columns.intersection(
            follows if differs and (name, design) != ("equivalence", "robust") else []
        ):
            assert not table[column].equals(verb(plain)[column]), (name, column)


def test_the_standard_error_of_a_proportion_is_the_same_in_every_family():
    shares = DATA.groupby(["A", "B"])["s"].mean().to_numpy()
    errors = np.sqrt(shares * (1 - shares) / 48)
    assert FAMILIES["binomial"]().fit().estimates()["se"].to_numpy() == approx(errors)
    assert FAMILIES["anopa"]().fit().estimates()["se"].to_numpy() == approx(errors, rel=0.03)
    table = anofa.anofa("~ A*B*s", DATA).fit().estimates(percent="A*B")
    assert table["se"].to_numpy()[::2] == approx(100 * errors)


def test_the_standard_error_of_a_weighted_share_is_svymeans():
    design = {"weights": "weight", "cluster": "psu", "strata": "stratum"}
    fit = anofa.anofa("~ race", anofa.datasets.load("nhanes"), **design).fit()
    assert fit.estimates(percent="total")["se"].tolist() == approx(
        [3.050, 3.451, 0.883, 1.026], abs=1e-3
    )


def test_sentences_without_a_verdict(warpbreaks):
    fit = anofa.anova("breaks ~ wool*tension", warpbreaks).fit()
    mean = anofa.report(fit.estimates("wool")).apa("A")
    assert mean.startswith(
        "The mean breaks at wool = A was 31.04, 95% CI [26.80, 35.27], SE = 2.11"
    )
    assert "difference-adjusted CI" in anofa.report(fit.estimates("wool", adjust="difference")).apa(
        "A"
    )
    assert "partial η² = .261, 95% CI [" in anofa.report(fit.effect_sizes()).apa("tension")
    needed = fit.sample_size(0.9).loc["wool", "nobs_needed"]
    assert f"N = {needed:.0f} " in anofa.report(fit.sample_size(0.9)).apa("wool")
    assert f"With N = {needed:.0f}, power would be .90" in anofa.report(fit.power(needed)).apa(
        "wool"
    )
