"""How often a true null is rejected with few clusters, and in a subgroup of a survey.

    python benchmarks/evidence/designs.py [STUDIES] [WORD ...]

Clusters have 20 people on average, and an SD of 0.5 beside the people's 1. The binary response says
whether that continuous one is above 0.5. Words choose the situations whose names hold them.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import anofa

MODELS = {
    "Gaussian": lambda data, terms, **design: anofa.anova(f"y ~ {terms}", data, **design),
    "binomial": lambda data, terms, **design: anofa.anova(
        f"s ~ {terms}", data, family="binomial", **design
    ),
    "table": lambda data, terms, **design: anofa.anofa(f"~ {terms}*s", data, **design),
}


def people(rng, clusters):
    cluster = np.repeat(np.arange(clusters), rng.integers(10, 31, clusters))
    return pd.DataFrame(
        {
            "cluster": cluster,
            "y": rng.normal(0, 0.5, clusters)[cluster] + rng.normal(size=len(cluster)),
        }
    )


def trial(rng, arms):
    data = people(rng, sum(arms))
    data["arm"] = pd.Categorical(np.repeat(np.arange(len(arms)), arms)[data["cluster"]])
    data["s"] = (data["y"] > 0.5).astype(int)
    for name, make in MODELS.items():
        model, term = make(data, "arm", cluster="cluster"), "arm:s" if name == "table" else "arm"
        for robust in (False, True):
            yield (name, robust), model.fit(robust=robust).anova_table().loc[term, "pvalue"]


def region(rng):
    """Two clusters in each of 40 strata; the gap between the sexes varies by cluster."""
    data = people(rng, 80)
    sex = rng.integers(0, 2, len(data))
    data["y"] += (sex - 0.5) * rng.normal(0, 0.5, 80)[data["cluster"]]
    data = data.assign(
        sex=pd.Categorical(sex), stratum=data["cluster"] // 2, north=data["cluster"] < 6
    )
    data["s"] = (data["y"] > 0.5).astype(int)
    for name, make in MODELS.items():
        fit = make(data, "north*sex", cluster="cluster", strata="stratum").fit()
        table = fit.simple_effects("sex:s" if name == "table" else "sex", by="north")
        yield (name, False), table["pvalue"].iloc[-1]


SITUATIONS = {
    "12 clusters in three arms": lambda rng: trial(rng, [4, 4, 4]),
    "4 clusters against 36": lambda rng: trial(rng, [4, 36]),
    "a simple effect in 3 strata of 40": region,
}


def main(studies=2000, *words):
    warnings.simplefilter("ignore", anofa.AnofaWarning)
    print(f"| situation | fit | {' | '.join(MODELS)} |\n|---|---|---|---|---|")
    for name, study in SITUATIONS.items():
        if words and not any(word in name for word in words):
            continue
        rng = np.random.default_rng(0)
        pvalues = pd.DataFrame([dict(study(rng)) for _ in range(int(studies))])
        rates = (pvalues < 0.05).sum() / pvalues.count()
        for robust in sorted({robust for _, robust in rates.index}):
            shown = [f"{rates[model, robust]:.3f}".removeprefix("0") for model in MODELS]
            print(
                f"| {name} | {'`robust=True`' if robust else 'default'} | {' | '.join(shown)} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
