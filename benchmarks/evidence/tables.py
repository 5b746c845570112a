"""How often the 95% intervals of association_measures and effect_sizes hold the true value,
and how often the classical tests reject a true null.

    python benchmarks/evidence/tables.py [STUDIES]

Each row draws studies from known cell probabilities. A measure's true value is its estimate from
those probabilities themselves. A study in which a measure is undefined is left out of its column.
"""

import sys
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd

import anofa

SEED = 0
MEASURES = ["cramers_v", "gamma", "tau_b", "somers_d", "kappa"]
MEASURES += ["odds_ratio", "risk_ratio", "risk_difference"]
SIZES = ["f2", "cramers_v"]


def risks(first, second):
    return np.array([[1 - first, first], [1 - second, second]]) / 2


def ordered(levels, slope):
    """Uniform association: every local log odds ratio is `slope`."""
    scores = np.arange(levels) - (levels - 1) / 2
    table = np.exp(slope * np.outer(scores, scores))
    return table / table.sum()


def strata(baselines, ratio):
    """Strata of equal size, as the last axis, with one odds ratio."""
    tables = [risks(p, ratio * p / (1 - p + ratio * p)) for p in baselines]
    return np.stack(tables, axis=-1) / len(tables)


def independent(rng, shares, nobs, robust=False, family="g"):
    counts = rng.multinomial(nobs, shares.ravel()).reshape(shares.shape)
    # With so few draws, one seed for all studies would give them all the same luck.
    options = {"robust": True, "draws": 199, "seed": zlib.crc32(counts.tobytes())} if robust else {}
    return anofa.ANOFA(counts, family=family).fit(**options)


def matched(rng, shares):
    """One observation in each row of each stratum."""
    events = rng.random(shares[:, 1].shape) < shares[:, 1] / shares.sum(axis=1)
    return anofa.ANOFA(np.stack([~events, events], axis=1).astype(int)).fit()


def clustered(rng, shares, clusters, size, family="g"):
    """Each cluster has its own Dirichlet shares (correlation 0.1), and each row a random weight."""
    own = rng.dirichlet(9 * shares.ravel(), clusters)
    counts = rng.multinomial(size, own).ravel()
    cluster, *codes = np.unravel_index(
        np.repeat(np.arange(counts.size), counts), (clusters, *shares.shape)
    )
    rows = {
        name: pd.Categorical(code, range(levels))
        for name, code, levels in zip("ABC", codes, shares.shape, strict=False)
    }
    formula = "~ " + "*".join(rows)
    rows |= {"cluster": cluster, "weight": rng.lognormal(0, 0.5, len(cluster))}
    sampling = {"cluster": "cluster", "weights": "weight"}
    return anofa.anofa(formula, pd.DataFrame(rows), family=family, **sampling).fit()


def measures(results):
    return results.association_measures("A*B", by="C" if "C" in results.model.levels else None)


def sizes(results):
    row = results.effect_sizes().iloc[-1]
    values = [row[[name, f"{name}_lower", f"{name}_upper"]].tolist() for name in SIZES]
    return pd.DataFrame(values, SIZES, ["estimate", "lower", "upper"])


def coverage(verb, names, shares, draw, studies):
    rng, truth = np.random.default_rng(SEED), verb(anofa.ANOFA(1e6 * shares).fit())["estimate"]
    held, defined, empty = np.zeros(len(names)), np.zeros(len(names)), 0
    true = truth.reindex(names).to_numpy()
    for _ in range(studies):
        results = draw(rng, shares)
        estimate, lower, upper = verb(results).reindex(names).to_numpy().T
        held += (lower <= true + 1e-7) & (true - 1e-7 <= upper)
        defined += ~np.isnan(estimate + true)
        empty += not results.model.counts.all()
    cells = [f"{h / n:.3f}" if n else "" for h, n in zip(held, defined, strict=True)]
    return [f"{empty / studies:.0%}", *cells]


def sample(nobs, robust=False):
    return partial(independent, nobs=nobs, robust=robust)


def design(clusters, size):
    return partial(clustered, clusters=clusters, size=size)


FIVE = np.linspace(0.2, 0.6, 5)
OF_MEASURES = [
    ("2x2, risks .3 and .6, N = 40", risks(0.3, 0.6), sample(40)),
    ("the same, N = 1,000", risks(0.3, 0.6), sample(1000)),
    ("2x2, risks .03 and .25, N = 40", risks(0.03, 0.25), sample(40)),
    ("the same, robust", risks(0.03, 0.25), sample(40, robust=True)),
    ("4x4, local log odds ratio .3, N = 50", ordered(4, 0.3), sample(50)),
    ("the same, N = 1,000", ordered(4, 0.3), sample(1000)),
    ("3x3, 95% agree, N = 30", (np.eye(3) * 0.925 + 0.025) / 3, sample(30)),
    ("2x2 in 5 strata, odds ratio 2, N = 80", strata(FIVE, 2), sample(80)),
    ("the same, N = 1,000", strata(FIVE, 2), sample(1000)),
    ("2x2 in 5 strata, rare events, N = 100", strata(FIVE / 15, 5), sample(100)),
    ("50 matched pairs, odds ratio 2", strata(np.linspace(0.1, 0.6, 50), 2), matched),
    ("3x3 in 4 strata, N = 120", np.stack([ordered(3, 0.5) / 4] * 4, axis=-1), sample(120)),
    ("2x2, 40 clusters of 15, weights", risks(0.3, 0.6), design(40, 15)),
    ("2x2, risks .01 and .1, 30 clusters of 8, weights", risks(0.01, 0.1), design(30, 8)),
    ("4x4, 40 clusters of 15, weights", ordered(4, 0.3), design(40, 15)),
    ("2x2 in 5 strata, 40 clusters of 15, weights", strata(FIVE, 2), design(40, 15)),
]
OF_SIZES = [
    ("2x2, risks .3 and .6, N = 40", risks(0.3, 0.6), sample(40)),
    ("4x4, independent, N = 1,000", ordered(4, 0), sample(1000)),
    ("4x4, local log odds ratio .3, N = 1,000", ordered(4, 0.3), sample(1000)),
    ("the same, N = 50", ordered(4, 0.3), sample(50)),
    ("the same, robust", ordered(4, 0.3), sample(50, robust=True)),
    ("the same, 40 clusters of 15, weights", ordered(4, 0.3), design(40, 15)),
]


def print_table(title, verb, names, rows, studies):
    print(f"\n{title}, {studies:,} studies a row\n")
    print("| " + " | ".join(["population", "has an empty cell", *names]) + " |")
    print("|---" * (len(names) + 2) + "|")
    for name, shares, draw in rows:
        cells = coverage(verb, names, shares, draw, studies)
        print("| " + " | ".join([name, *cells]) + " |", flush=True)


def pvalues(results):
    if "C" in results.model.levels:
        weaker = results.anova_table(null="A*C + B*C").rename("null=: {}".format)
        tables = [results.association_tests(by="C"), weaker]
    else:
        tables = [results.association_tests(), results.paired_tests(), results.ordinal_table()]
    return pd.concat([table["pvalue"] for table in tables])


def print_levels(studies):
    """In a table of equal cells, every hypothesis that these verbs test is true."""
    square, layers = np.full((3, 3), 1 / 9), np.full((2, 2, 3), 1 / 12)
    draws = {
        "N = 40": sample(40),
        "N = 40, robust": sample(40, robust=True),
        "40 clusters of 15, weights": design(40, 15),
    }
    rates = {}
    for name, draw in draws.items():
        rng, parts = np.random.default_rng(SEED), []
        for shares, family in ((square, "g"), (layers, "pearson")):
            found = [pvalues(draw(rng, shares, family=family)) for _ in range(studies)]
            found = pd.DataFrame(found)
            parts.append((found <= 0.05).sum() / found.count())
        rates[name] = pd.concat(parts)
    print(f"\nTrue nulls rejected at .05, in 3x3 and 2x2x3 tables, {studies:,} studies a column\n")
    print("| " + " | ".join(["row", *rates]) + " |")
    print("|---" * (len(rates) + 1) + "|")
    for name, row in pd.DataFrame(rates).reindex(rates["N = 40"].index).iterrows():
        cells = ["" if np.isnan(rate) else f"{rate:.3f}" for rate in row]
        print("| " + " | ".join([name, *cells]) + " |")


def main(studies=1000):
    warnings.simplefilter("ignore", anofa.AnofaWarning)
    print_table("association_measures", measures, MEASURES, OF_MEASURES, studies)
    print_table("effect_sizes, of the interaction", sizes, SIZES, OF_SIZES, studies)
    print_levels(studies // 2)  # each robust study is a simulation of its own


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
