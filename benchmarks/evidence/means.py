"""How often `anova` rejects a true null, when its summary speaks up, and what its intervals cover.

    python benchmarks/evidence/means.py [dependent | robust | power | grid | coverage ...]

Everything is seeded. Coverage goes through the public calls. To keep the cost down, the rates
call the functions behind `anova_table`, `posthoc` and `summary`, and build no tables. A row with
no p-value counts as not rejected, and an interval with a missing limit as not covering.
"""

import functools
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, logit, xlogy

import anofa
from anofa.data.loading import load_sample
from anofa.data.sample import Rows
from anofa.data.sampling.survey import Sampling
from anofa.data.variables.outcomes import Outcome
from anofa.design.factors import Factor
from anofa.design.formula import parse
from anofa.inference.pvalues.references import Simulated
from anofa.inference.requests import Averaging
from anofa.means.counts.count_fit import CountFit
from anofa.means.counts.count_model import CountModel
from anofa.means.gaussian.gaussian_fit import GaussianFit
from anofa.means.gaussian.least_squares import GaussianModel
from anofa.means.matrix.design_rows import marginal_rows
from anofa.means.matrix.means_problem import build_problem

ALPHA = 0.05
DRAWS = 999
STUDIES = 2000
ONE_ROW = pd.Index(["pair"])
parsed = functools.cache(parse)


def show(title, columns, rows):
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")
    for row in rows:
        cells = [f"{x:.3f}".removeprefix("0") if isinstance(x, float) else x for x in row]
        print(f"| {' | '.join(cells)} |", flush=True)


def public_model(formula, data, options):
    letters = np.array(list("abc"))
    return anofa.anova(
        formula, data | {name: letters[data[name]] for name in "AB" if name in data}, **options
    )


def problem_of(formula, data, options):
    """Pose a study, whose factors A and B are given as codes."""
    formula, family = parsed(formula), options.get("family", "gaussian")
    outcome = Outcome(family.removeprefix("quasi"), "y", options.get("trials"))
    sampling = Sampling(**{name: options[name] for name in Sampling._fields if name in options})
    if sampling.given:
        rows = load_sample(formula.variables, outcome, data, {}, "raise", True, sampling)
        return build_problem(formula, family, outcome, rows)
    names = [name for name in formula.variables if name != "x"]
    factors = [Factor(name, name, tuple(range(data[name].max() + 1))) for name in names]
    sizes = np.array(data["n"], float) if "n" in data else None
    covariates = {"x": data["x"][:, None]} if "x" in formula.variables else {}
    rows = Rows(
        factors, [data[name] for name in names], 1.0 * data["y"], size=sizes, covariates=covariates
    )
    return build_problem(formula, family, outcome, rows)


def fitted(problem, robust=False, seed=0):
    if problem.family == "gaussian":
        return GaussianModel(problem, None, robust).checked()
    return CountModel(problem, Simulated.seeded(DRAWS, seed) if robust else None)


def term_pvalues(fit):
    return fit.term_tests(2).columns["pvalue"]


def pair_pvalue(fit):
    """Compare the first two levels of A."""
    means = marginal_rows(fit.problem, [0], Averaging())
    step = fit.space.hypothesis(means[:1] - means[1:2])
    return fit.test(lambda: [step], ONE_ROW).columns["pvalue"][0]


def shares(study, outcome, studies, build=problem_of):
    """Average `outcome(built, seed)` over studies; one with a constant response is drawn again."""
    rng, found = np.random.default_rng(2024), []
    while len(found) < studies:
        try:
            built = build(*study(rng))
        except anofa.DataError:
            continue
        found.append(outcome(built, len(found)))
    return np.mean(found, axis=0).tolist()


def response(rng, family, latent):
    if family == "gaussian":
        return latent + rng.normal(size=len(latent))
    return rng.binomial(1, expit(latent)) if family == "binomial" else rng.poisson(np.exp(latent))


def clustered(family, effect=0.0, arms=3):
    """40 clusters of 25 in a few arms, with a cluster SD of .4; B varies inside them."""

    def study(rng):
        room = np.repeat(np.arange(40), 25)
        latent = rng.normal(0, 0.4, 40)[room] + effect * (room % arms == 0)
        data = {"A": room % arms, "B": rng.integers(2, size=1000), "room": room}
        data["y"] = response(rng, family, latent)
        return "y ~ A*B", data, {"family": family, "cluster": "room"}

    return study


def weighted(family):
    """1,000 rows with log-normal weights, whose logarithm has an SD of .8."""

    def study(rng):
        data = {name: rng.integers(k, size=1000) for name, k in (("A", 3), ("B", 2))}
        data |= {"w": rng.lognormal(0, 0.8, 1000), "y": response(rng, family, np.zeros(1000))}
        return "y ~ A*B", data, {"family": family, "weights": "w"}

    return study


def over_time(rng):
    """100 subjects in two groups (B) answer four times (A); neighbours correlate .8."""
    answers = rng.random((100, 4)) < 0.4
    for time in range(1, 4):
        answers[:, time] = np.where(rng.random(100) < 0.8, answers[:, time - 1], answers[:, time])
    person, time = np.indices(answers.shape).reshape(2, -1)
    data = {"id": person, "A": time, "B": person % 2, "y": answers.ravel()}
    return "y ~ A*B", data, {"family": "binomial", "subject": "id"}


def dependent():
    def rejected(problem, _):
        fit = fitted(problem)
        return np.r_[term_pvalues(fit), pair_pvalue(fit)] < ALPHA

    families = ("gaussian", "binomial", "poisson")
    studies = {
        f"40 clusters in {arms} arms, {family}": clustered(family, arms=arms)
        for arms in (2, 3)
        for family in families
    }
    studies |= {f"log-normal weights, {family}": weighted(family) for family in families}
    studies["100 subjects, binomial, answers correlated .8"] = over_time
    rows = ([name, *shares(study, rejected, STUDIES)] for name, study in studies.items())
    show("Dependent rows", ["study", "A", "B", "A:B", "a pair of A"], rows)


def normal(sizes, sds=1.0, means=0.0, right="A", errors="normal"):
    """Cells of these sizes, SDs and means; with a B on the right, every other cell is its b."""

    def study(rng):
        cell = np.repeat(np.arange(len(sizes)), sizes)
        noise = (
            rng.normal(size=len(cell)) if errors == "normal" else rng.exponential(size=len(cell))
        )
        data = {"A": cell // 2 if "B" in right else cell, "B": cell % 2}
        data["x"] = rng.normal(size=len(cell))
        data["y"] = noise * np.resize(sds, len(sizes))[cell] + np.resize(means, len(sizes))[cell]
        return f"y ~ {right}", data, {}

    return study


def binomial(trials, chances, right="A"):
    def study(rng):
        cell = np.arange(len(trials))
        data = {"A": cell // 2 if "B" in right else cell, "B": cell % 2}
        data |= {"y": rng.binomial(trials, chances), "n": trials}
        return f"y ~ {right}", data, {"family": "binomial", "trials": "n"}

    return study


def counts(sizes, means, dispersions=None, family="poisson"):
    def study(rng):
        cell = np.repeat(np.arange(len(sizes)), sizes)
        rates = np.resize(means, len(sizes))[cell]
        if dispersions is not None:
            extra = np.resize(dispersions, len(sizes))[cell] - 1
            rates = rng.gamma(rates / extra, extra)
        return "y ~ A", {"A": cell, "y": rng.poisson(rates)}, {"family": family}

    return study


def logistic(rows):
    def study(rng):
        data = {"A": np.arange(rows) % 4, "x": rng.normal(size=rows)}
        return "y ~ A + x", data | {"y": rng.random(rows) < 0.3}, {"family": "binomial"}

    return study


def robust():
    def rejected(problem, seed):
        fits = fitted(problem), fitted(problem, True, seed)
        return np.ravel([[term_pvalues(fit)[0], pair_pvalue(fit)] for fit in fits]) < ALPHA

    studies = {
        "groups of 10, 40, 40; SDs 3, 1, 1": normal([10, 40, 40], [3, 1, 1]),
        "the same with a covariate (HC3)": normal([10, 40, 40], [3, 1, 1], right="A + x"),
        "binomial, 6 groups of 8, chance .3": binomial([8] * 6, 0.3),
        "binomial, 6 groups of 8, chance .5": binomial([8] * 6, 0.5),
        "Poisson, 6 groups of 5, mean .4": counts([5] * 6, 0.4),
        "quasi-Poisson, 15, 40, 40; mean 20, dispersions 8, 2, 2": counts(
            [15, 40, 40], 20, [8, 2, 2], "quasipoisson"
        ),
    }
    rows = ([name, *shares(study, rejected, STUDIES)] for name, study in studies.items())
    show("True nulls rejected", ["study", "default", "its pair", "robust", "its pair"], rows)


def power():
    def rejected(problem, seed):
        return [term_pvalues(fitted(problem, robust, seed))[0] < ALPHA for robust in (False, True)]

    studies = {
        "3 groups of 30": normal([30] * 3, means=[0.6, 0, 0]),
        "groups of 10, 40, 40": normal([10, 40, 40], means=[0.9, 0, 0]),
        "3 groups of 30, with a covariate": normal([30] * 3, means=[0.6, 0, 0], right="A + x"),
        "binomial, 3 groups of 100": binomial([100] * 3, [0.55, 0.4, 0.4]),
        "Poisson, 3 groups of 20": counts([20] * 3, [4.3, 3, 3]),
    }
    rows = ([name, *shares(study, rejected, STUDIES // 2)] for name, study in studies.items())
    show("Power on sound data", ["study", "default", "robust"], rows)


SOUND = {
    "3 x 20": normal([20] * 3),
    "10, 40, 40": normal([10, 40, 40]),
    "5, 10, 20, 40": normal([5, 10, 20, 40]),
    "10, 40, 40, exponential errors": normal([10, 40, 40], errors="exponential"),
    "A*B, cells of 8 to 30": normal([8, 30, 15, 20, 25, 10], right="A*B"),
    "10, 40, 40 with a covariate": normal([10, 40, 40], right="A + x"),
    "binomial, 6 x 50, chance .3": binomial([50] * 6, 0.3),
    "binomial A*B, 6 x 40, chance .5": binomial([40] * 6, 0.5, "A*B"),
    "logistic A + x, 300 rows": logistic(300),
    "Poisson, 4 x 10, mean 3": counts([10] * 4, 3),
    "quasi-Poisson, 15, 40, 40, dispersion 3": counts([15, 40, 40], 20, 3, "quasipoisson"),
}
DOUBTFUL = {
    "10, 40, 40; SDs 3, 1, 1": normal([10, 40, 40], [3, 1, 1]),
    "10, 40, 40; SDs 2, 1, 1": normal([10, 40, 40], [2, 1, 1]),
    "10, 40, 40; SDs 1.5, 1, 1": normal([10, 40, 40], [1.5, 1, 1]),
    "20, 60; SDs 2, 1": normal([20, 60], [2, 1]),
    "50, 150; SDs 1.5, 1": normal([50, 150], [1.5, 1]),
    "6 x 10; one SD 3": normal([10] * 6, [3, 1, 1, 1, 1, 1]),
    "A*B, cells of 10 and 30; SDs 2, 1": normal([10, 30] * 3, [2, 1], right="A*B"),
    "10, 40, 40 with a covariate; SDs 3, 1, 1": normal([10, 40, 40], [3, 1, 1], right="A + x"),
    "binomial, 6 x 8, chance .3": binomial([8] * 6, 0.3),
    "binomial, 10 x 20, chance .1": binomial([20] * 10, 0.1),
    "binomial, 2 x 10, chance .2": binomial([10] * 2, 0.2),
    "logistic A + x, 24 rows": logistic(24),
    "Poisson, 6 x 5, mean .4": counts([5] * 6, 0.4),
    "Poisson, 4 x 20, mean 5, dispersion 2": counts([20] * 4, 5, 2),
    "quasi-Poisson, 15, 40, 40; dispersions 8, 2, 2": counts(
        [15, 40, 40], 20, [8, 2, 2], "quasipoisson"
    ),
}


def grid():
    def outcome(problem, _):
        fit = fitted(problem)
        family = GaussianFit(fit) if problem.family == "gaussian" else CountFit(fit)
        overdispersed = isinstance(fit, CountModel) and fit.dispersion_notes
        return [bool(overdispersed or family.doubts(2)), *(term_pvalues(fit) < ALPHA)]

    def rows(designs):
        for name, study in designs.items():
            spoke, *rates = shares(study, outcome, STUDIES)
            yield name, max(rates), spoke

    columns = ["design", "highest default rate", "the summary speaks up"]
    show("Sound designs", columns, rows(SOUND))
    show("Doubtful designs", columns, rows(DOUBTFUL))


def covers(table, truth, column=None):
    lower, upper = (f"{column}_{side}" if column else side for side in ("lower", "upper"))
    return bool(((table[lower] <= truth) & (truth <= table[upper])).all())


def share_of_variance(sizes, means, variance):
    between = np.average((means - np.average(means, weights=sizes)) ** 2, weights=sizes)
    return between / (between + variance)


def coverage():
    means, uneven = np.array([0.8, 0, 0]), np.array([10, 40, 40])
    chances = np.array([0.5, 0.3, 0.3])
    parts = np.array([chances, 1 - chances])
    cohen_v = np.sqrt(xlogy(parts, parts / parts.mean(axis=1, keepdims=True)).sum() / 3)
    odds = np.exp(logit(0.5) - logit(0.3))

    def sizes(results, truth, column="partial_eta2"):
        return covers(results.effect_sizes()[:1], truth, column)

    def pair(results):
        return results.posthoc("A", adjust=None)[:1]

    def gaussian(model, _):
        results, share = model.fit(), share_of_variance([20] * 3, means, 1)
        table = results.effect_sizes()[:1]
        return {
            "partial_eta2, cohen_f": covers(table, share, "partial_eta2"),
            "partial_omega2": covers(table, share, "partial_omega2"),
            "cohen_d": covers(pair(results), 0.8, "cohen_d"),
            "slope": covers(results.slopes("x"), 0),
            "mean at x = 1": covers(results.estimates("A", at={"x": 1})[:1], 0.8),
        }

    def dunnett(model, _):
        return {"Dunnett, together": covers(model.fit().posthoc("A", control="a"), -0.8)}

    def welch(model, _):
        results, variance = model.fit(robust=True), np.average([9, 1, 1], weights=uneven)
        return {
            "mean": covers(results.estimates("A")[:1], 2.4),
            "difference": covers(pair(results), 2.4),
            "cohen_d": covers(pair(results), 2.4 / variance**0.5, "cohen_d"),
            "partial_eta2": sizes(results, share_of_variance(uneven, 3 * means, variance)),
        }

    def design(model, _):
        results, share = model.fit(), share_of_variance([14, 13, 13], means / 2, 1.16)
        return {
            "mean": covers(results.estimates("A", weights="proportional")[:1], 0.4),
            "difference": covers(pair(results), 0.4),
            "cohen_d": covers(pair(results), 0.4 / 1.16**0.5, "cohen_d"),
            "partial_eta2": sizes(results, share),
        }

    def many(model, _):
        results = model.fit()
        return {"V": sizes(results, cohen_v, "V"), "ratio": covers(pair(results), odds, "ratio")}

    def few(model, seed):
        robust_fit = model.fit(robust=True, draws=999, seed=seed)
        return {
            "ratio": covers(pair(model.fit()), odds, "ratio"),
            "ratio, robust": covers(pair(robust_fit), odds, "ratio"),
            "proportion, robust": covers(robust_fit.estimates()[:1], 0.5),
        }

    studies = [
        ("3 groups of 20, with a covariate", normal([20] * 3, 1, means, "A + x"), gaussian),
        ("groups of 10, 40, 40", normal(uneven, 1, means), dunnett),
        ("the same with SDs 3, 1, 1, robust", normal(uneven, [3, 1, 1], 3 * means), welch),
        ("40 clusters", clustered("gaussian", 0.4), design),
        ("binomial, 3 groups of 100", binomial([100] * 3, chances), many),
        ("binomial, 3 groups of 8", binomial([8] * 3, chances), few),
    ]

    def rows():
        for name, study, outcome in studies:
            intervals = outcome(public_model(*study(np.random.default_rng(0))), 0)

            def covered(model, seed, outcome=outcome):
                return list(outcome(model, seed).values())

            found = shares(study, covered, STUDIES // 2, public_model)
            yield from ((name, *row) for row in zip(intervals, found, strict=True))

    show("Coverage of 95% intervals", ["study", "interval", "coverage"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", anofa.AnofaWarning)
    for part in sys.argv[1:] or ["dependent", "robust", "power", "grid", "coverage"]:
        globals()[part]()
