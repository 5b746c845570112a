"""Error rates, power and coverage of repeated-measures ANOVA, as Markdown tables.

    python benchmarks/evidence/repeated.py [nulls doubts coverage power]

Every run is seeded, and all four take about six minutes. A design is read once; each study then
puts new normal measures into it, and calls the verbs that a user would.
"""

import math
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import anofa
from anofa.means.repeated.repeated_fit import RepeatedFit
from anofa.means.repeated.repeated_model import RepeatedModel
from anofa.means.results import ANOVAResults


class Design(NamedTuple):
    """Measures of a subject correlate `r` for each step between them, on each within factor."""

    sizes: tuple
    within: tuple = (4,)
    r: tuple = (0.8,)
    sds: tuple = ()
    covariate: bool = False

    def __str__(self):
        sds = f", SDs {'/'.join(map(str, self.sds))}" if self.sds else ""
        within = " x ".join(map(str, self.within))
        text = f"n = {'/'.join(map(str, self.sizes))}{sds}; {within} measures"
        return (
            f"{text}, r = {', '.join(map(str, self.r))}{'; a covariate' if self.covariate else ''}"
        )

    @property
    def groups(self):
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def correlation(self):
        whole = np.ones((1, 1))
        for size, r in zip(self.within, self.r, strict=True):
            whole = np.kron(whole, r ** np.abs(np.subtract.outer(range(size), range(size))))
        return whole

    def model(self, measures):
        data = pd.DataFrame(measures).add_prefix("y")
        left = " + ".join(data.columns)
        data["group"], data["x"] = self.groups.astype(str), np.sin(np.arange(len(data)))
        right = ("group" if len(self.sizes) > 1 else "1") + (" + x" if self.covariate else "")
        names = ("time", "task")
        within = {name: range(size) for name, size in zip(names, self.within, strict=False)}
        return anofa.anova(f"{left} ~ {right}", data, within=within)

    def studies(self, count, means=0):
        """Yield, for each study, a function from `robust` to its results."""
        rng, root = np.random.default_rng(0), np.linalg.cholesky(self.correlation)
        sds = np.array(self.sds or [1] * len(self.sizes))[self.groups, None]
        shape = len(self.groups), len(root)
        model = self.model(rng.normal(size=shape))
        problem = model.fit()._problem  # noqa: SLF001
        for _ in range(count):
            drawn = replace(problem, measures=means + rng.normal(size=shape) @ root.T * sds)
            yield lambda robust=False, drawn=drawn: ANOVAResults(
                model, RepeatedFit(RepeatedModel(drawn, robust))
            )


def table(title, *heads):
    print(f"\n### {title}\n")
    row(*heads)
    row(*["---"] * len(heads))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def share(values):
    return f"{np.mean(values):.3f}".removeprefix("0")


def span(shares):
    low, high = share(np.min(shares)), share(np.max(shares))
    return low if low == high else f"{low} to {high}"


def rejected(pvalues):
    """Return the range, over the rows of a table, of the share of studies that reject."""
    return span((np.array(pvalues) < 0.05).mean(axis=0))


def nulls(studies=2500):
    heads = "omnibus rows", "uncorrected", "simple effects", "emmeans' F", "trends"
    table(f"True nulls rejected at .05 ({studies:,} studies)", "design", *heads)
    for design in (
        Design((20, 20), (6,)),
        Design((15, 25), (3, 4), (0.3, 0.8)),
        Design((8, 10, 12), (4, 2), (0.8, 0.5), covariate=True),
    ):
        found = []
        for fit in design.studies(studies):
            results = fit()
            omnibus, simple = results.anova_table(), results.simple_effects("time", "group")
            pvalues = [
                own[name] for own in (omnibus, simple) for name in ("pvalue", "pvalue_uncorrected")
            ]
            pvalues.append(results.contrasts("time", "poly")["pvalue"])
            found.append([column.to_numpy() for column in pvalues])
        row(design, *map(rejected, zip(*found, strict=True)))


def doubts(studies=1500):
    heads = "default", "robust", "summary speaks up"
    table(f"Unequal covariances: true nulls rejected ({studies:,} studies)", "design", *heads)
    for design in (
        Design((10, 40, 40), sds=(3, 1, 1)),
        Design((10, 30), sds=(2, 1)),
        Design((10, 30), (2,), sds=(2, 1)),
        Design((12, 12, 12, 12), sds=(3, 1, 1, 1)),
        Design((10, 30), (3, 2), (0.8, 0.5), (2, 1)),
        Design((15, 45), sds=(2, 1), covariate=True),
        Design((10, 30), sds=(1.4, 1)),
        Design((10, 30), sds=(1, 2)),
        Design((10, 30)),
        Design((10, 40, 40)),
        Design((20, 20), (6,), (0.9,)),
        Design((15, 45), covariate=True),
    ):
        found = []
        for fit in design.studies(studies):
            default, robust = fit().summary().table, fit(True).anova_table()
            spoke = "pvalue_robust" in default
            found.append((default["pvalue"].to_numpy(), robust["pvalue"].to_numpy(), spoke))
        default, robust, spoke = zip(*found, strict=True)
        row(design, rejected(default), rejected(robust), share(spoke))
    table(f"Follow-ups ({studies:,} studies)", "design", "follow-up", "default", "robust")
    design, found = Design((10, 40, 40), sds=(3, 1, 1)), []
    for fit in design.studies(studies):
        verbs = [
            (r.simple_effects("time", "group"), r.simple_effects("group", "time"))
            for r in (fit(), fit(True))
        ]
        found.append(
            [own["pvalue"].to_numpy() for pair in zip(*verbs, strict=True) for own in pair]
        )
    rates = list(map(rejected, zip(*found, strict=True)))
    row(design, "time within group", *rates[:2])
    row(design, "group within time", *rates[2:])


def coverage(studies=600):
    heads = "means", "pairs", "cohen_d", "partial_eta2", "generalized_eta2"
    table(f"Coverage of 95% intervals ({studies:,} studies)", "design", "fit", *heads)
    for design, robust in ((Design((15, 25)), False), (Design((15, 25), sds=(2, 1)), True)):
        means = np.array([[0, 0.3, 0.6, 0.9], [0.8, 0.8, 1.3, 1.1]])
        truth, found = _truth(design, means), []
        for fit in design.studies(studies, means[design.groups]):
            results = fit(robust)
            pairs, sizes = results.posthoc("time", adjust=None), results.effect_sizes()
            limits = [results.estimates()[["lower", "upper"]], pairs[["lower", "upper"]]]
            for own, name in zip((pairs, sizes, sizes), heads[2:], strict=True):
                limits.append(own[[f"{name}_lower", f"{name}_upper"]])
            limits = [own.to_numpy().T for own in limits]
            found.append([(a <= x) & (x <= b) for (a, b), x in zip(limits, truth, strict=True)])
        covered = [span(np.mean(each, axis=0)) for each in zip(*found, strict=True)]
        row(design, "robust" if robust else "default", *covered)


def _truth(design, means):
    """Return the population's values, for Type II terms of two groups by one within factor."""
    shares, width = np.array(design.sizes) / sum(design.sizes), means.shape[1]
    variance = shares @ np.array(design.sds or (1, 1)) ** 2
    first, second = np.triu_indices(width, 1)
    pairs = means.mean(axis=0)[first] - means.mean(axis=0)[second]
    overall, apart = shares @ means, means - shares @ means
    between = width * shares @ apart.mean(axis=1) ** 2
    effects = np.array([between, width * overall.var(), width * shares @ apart.var(axis=1)])
    own = design.correlation.sum() / width
    errors = variance * np.array([own, width - own, width - own])
    shares_of = effects / (effects + errors), effects / (effects + variance * width)
    return means.ravel(), pairs, pairs / math.sqrt(variance), *shares_of


def power(studies=2000):
    heads = "term", "power()", "default", "robust"
    table(f"Power on sound data ({studies:,} studies)", "design", *heads)
    design = Design((15, 25))
    means = np.array([[0, 0.3, 0.5, 0.7], [0.9, 0.9, 1.0, 1.0]])[design.groups]
    # A pilot whose means and covariance are exactly those of the population.
    noise = np.random.default_rng(1).normal(size=means.shape)
    noise -= pd.DataFrame(noise).groupby(design.groups).transform("mean").to_numpy()
    noise = np.linalg.qr(noise)[0] * math.sqrt(len(noise) - len(design.sizes))
    pilot = design.model(means + noise @ np.linalg.cholesky(design.correlation).T).fit()
    planned = pilot.power(len(means))["power"]
    found = [
        [fit(robust).anova_table()["pvalue"].to_numpy() < 0.05 for robust in (False, True)]
        for fit in design.studies(studies, means)
    ]
    for term, *rates in zip(planned.index, planned, *np.mean(found, axis=0), strict=True):
        row(design, term, *map(share, rates))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (nulls, doubts, coverage, power)}
    for name in sys.argv[1:] or parts:
        parts[name]()
