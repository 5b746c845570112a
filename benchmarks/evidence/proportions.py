"""Error rates, power and coverage of the analysis of proportions, as Markdown tables.

    python benchmarks/evidence/proportions.py [own robust power doubts coverage]

Every run is seeded, and all five take about three minutes. Rates come from the library's own tests,
run on batches of studies; the summaries and intervals from its public verbs, a study at a time.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import anofa
from anofa.design.terms import axes_of
from anofa.proportions.arcsine import Angles, Method
from anofa.proportions.group_layout import Layout
from anofa.proportions.random_studies import angles_of

STUDIES, BATCH = 20_000, 2000
OWN, POOLED, ROBUST = Method(), Method(covariance="pooled"), Method().made_robust()


class Design(NamedTuple):
    """`sizes` has an axis for each between factor, and `times` the levels of each within one.

    A measure copies an earlier answer of its subject, or else is drawn afresh with its `chance`:
    `pattern` says which answer, and `r`, one number or one for each group, how often.
    """

    sizes: object
    times: tuple = ()
    pattern: str = "equal"
    r: object = 0.0
    chance: object = 0.5

    @property
    def layout(self):
        shape = (*np.shape(self.sizes), *self.times)
        return Layout(shape, list(range(np.ndim(self.sizes), len(shape))))

    @property
    def chances(self):
        return self.layout.by_group(np.broadcast_to(self.chance, self.layout.shape)[None])[0]

    def groups(self, rng, studies):
        sizes = np.ravel(self.sizes)
        each = zip(sizes, np.broadcast_to(self.r, len(sizes)), self.chances, strict=True)
        return [self.luck(rng, (studies, size), r) < chances for size, r, chances in each]

    def luck(self, rng, subjects, r):
        """Return uniform numbers; copying them correlates the answers and keeps their chances."""
        luck = rng.random((*subjects, *self.times))
        dice = rng.random(luck.shape)
        if self.pattern == "neighbours":
            for time in range(1, luck.shape[-1]):
                luck[..., time] = np.where(
                    dice[..., time] < r, luck[..., time - 1], luck[..., time]
                )
        else:  # all measures share one source, or those at each level of the first within factor
            sources = self.times[0] if self.pattern == "blocks" else 1
            source = rng.random((*subjects, sources, *[1] * (len(self.times) - 1)))
            luck = np.where(dice < r**0.5, source, luck)
        return luck.reshape(*subjects, -1)

    def batches(self, methods):
        rng, sizes = np.random.default_rng(0), np.ravel(self.sizes)
        for _ in range(STUDIES // BATCH):
            if self.times:
                groups = self.groups(rng, BATCH)
                yield [angles_of(self.layout, groups, method) for method in methods]
            else:
                drawn = rng.binomial(sizes[:, None], self.chances, (BATCH, len(sizes), 1))
                none = np.zeros((1, len(sizes), 1, 1))
                yield [Angles(self.layout, drawn, sizes, none, method) for method in methods]

    def model(self, rng):
        """Draw one study, with the factors A, B, ..."""
        names, between = "ABCD"[: len(self.layout.shape)], np.ndim(self.sizes)
        sizes, cells = np.ravel(self.sizes), np.indices(np.shape(self.sizes))
        data = {name: codes.ravel() for name, codes in zip(names, cells, strict=False)}
        right = "*".join(names[:between]) or "1"
        if not self.times:
            data |= {"s": rng.binomial(sizes, self.chances[:, 0]), "n": sizes}
            return anofa.anopa(f"s ~ {right}", data, trials="n")
        measures = np.concatenate([group[0] for group in self.groups(rng, 1)])
        wide = pd.DataFrame(measures.astype(int)).add_prefix("y")
        left = " + ".join(wide)
        wide = wide.assign(**{name: np.repeat(codes, sizes) for name, codes in data.items()})
        within = {name: range(k) for name, k in zip(names[between:], self.times, strict=True)}
        return anofa.anopa(f"{left} ~ {right}", wide, within=within)


def rates(design, questions, methods):
    """Return the rejection rate of each question (rows) under each method (columns)."""
    hits = [
        [[(ask(angles)["pvalue"] < 0.05).mean() for angles in batch] for ask in questions]
        for batch in design.batches(methods)
    ]
    return np.mean(hits, axis=0)


def term(number):
    return lambda angles: angles.test_term(number)


def follow_up(axes, weights, fixed=None):
    """Ask what contrasts(), posthoc() or simple_effects() ask, before any adjustment."""

    def ask(angles):
        margin, rows = angles.margin(axes, fixed), np.atleast_2d(weights).astype(float)
        nominal = np.prod([size - 1 for size in angles.layout.sizes(axes)])
        return angles.test(margin, angles.layout.by_group(rows, axes), margin.trials, nominal)

    return ask


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    shown = [f"{cell:.3f}" if isinstance(cell, float) else cell for cell in cells]
    print(f"| {' | '.join(shown)} |", flush=True)


def table(cases, methods):
    for name, (design, questions) in cases.items():
        found = rates(design, questions.values(), methods)
        for question, values in zip(questions, found, strict=True):
            row(name, question, *values)
            name = ""


LINEAR, ENDS, NEIGHBOURS = [-5, -3, -1, 1, 3, 5], [1, 0, 0, 0, 0, -1], [1, -1, 0, 0, 0, 0]


def own():
    heading("True nulls rejected", "design", "test", "pooled", "own", "robust")
    cases = {
        "two groups of 40; drug (2) by day (3), correlated .6 within a drug": (
            Design([40, 40], (2, 3), "blocks", 0.6),
            {
                "group": term(0b001),
                "drug": term(0b010),
                "day": term(0b100),
                "group:drug": term(0b011),
                "drug:day": term(0b110),
                "group:drug:day": term(0b111),
                "drug on one day": follow_up([1], [1, -1], {2: 0}),
                "drug in one group": follow_up([1], [1, -1], {0: 0}),
                "day under one drug": follow_up([2], [[1, -1, 0], [1, 1, -2]], {1: 0}),
                "a pair of days": follow_up([2], [1, -1, 0]),
            },
        ),
        "two groups of 60; four times, all correlated .8": (
            Design([60, 60], (4,), "equal", 0.8),
            {
                "group": term(0b01),
                "time": term(0b10),
                "group:time": term(0b11),
                "linear trend": follow_up([1], [-3, -1, 1, 3]),
                "a pair of times": follow_up([1], [1, 0, 0, -1]),
                "group at one time": follow_up([0], [1, -1], {1: 0}),
            },
        ),
        "two groups of 60; six times, neighbours correlated .8": (
            Design([60, 60], (6,), "neighbours", 0.8),
            {
                "group": term(0b01),
                "time": term(0b10),
                "group:time": term(0b11),
                "linear trend": follow_up([1], LINEAR),
                "linear trend across groups": follow_up([0, 1], np.kron([1, -1], LINEAR)),
                "first against last": follow_up([1], ENDS),
                "neighbours": follow_up([1], NEIGHBOURS),
            },
        ),
    }
    table(cases, [POOLED, OWN, ROBUST])


def robust():
    heading("Six times, neighbours correlated .9", "subjects", "test", "default", "robust")
    questions = {
        "time": term(1),
        "linear trend": follow_up([0], LINEAR),
        "first against last": follow_up([0], ENDS),
    }
    cases = {str(n): (Design(n, (6,), "neighbours", 0.9), questions) for n in (20, 60, 200)}
    table(cases, [OWN, ROBUST])


def power():
    heading("Power on sound data", "design", "test", "default", "robust")
    rising = np.linspace(0.35, 0.55, 4)
    cases = {
        "four groups of 25": (Design([25] * 4, chance=[0.32, 0.64, 0.4, 0.16]), {"group": term(1)}),
        "20 subjects, four times": (
            Design(20, (4,), "equal", 0.3, np.linspace(0.3, 0.7, 4)),
            {"time": term(1)},
        ),
        "60 subjects, four times": (Design(60, (4,), "equal", 0.3, rising), {"time": term(1)}),
        "three groups of 40, four times": (
            Design([40] * 3, (4,), "equal", 0.3, [rising + 0.1, rising[::-1], [0.4] * 4]),
            {"group": term(0b01), "group:time": term(0b11)},
        ),
    }
    table(cases, [OWN, ROBUST])


DESIGNS = {
    "three groups of 30": Design([30] * 3),
    "2x3 groups of 50, p = .2": Design([[50] * 3] * 2, chance=0.2),
    "groups of 40, 50, 60": Design([40, 50, 60], chance=0.3),
    "30 subjects, two times, r = .5": Design(30, (2,), "equal", 0.5),
    "20 subjects, three times, r = .3": Design(20, (3,), "equal", 0.3),
    "30 subjects, four times, r = .3": Design(30, (4,), "equal", 0.3),
    "60 subjects, six times, r = .5": Design(60, (6,), "equal", 0.5),
    "three groups of 30, three times, r = .4": Design([30] * 3, (3,), "equal", 0.4),
    "two groups of 40, 2x3 measures, blocks of .6": Design([40] * 2, (2, 3), "blocks", 0.6),
    "60 subjects, four times, r = .8": Design(60, (4,), "equal", 0.8),
    "30 subjects, six times, r = .5, p = .2": Design(30, (6,), "equal", 0.5, 0.2),
    "60 subjects, six times, neighbours .5": Design(60, (6,), "neighbours", 0.5),
    "60 subjects, six times, neighbours .7": Design(60, (6,), "neighbours", 0.7),
    "60 subjects, six times, neighbours .8": Design(60, (6,), "neighbours", 0.8),
    "60 subjects, six times, neighbours .9": Design(60, (6,), "neighbours", 0.9),
    "20 subjects, six times, neighbours .9": Design(20, (6,), "neighbours", 0.9),
    "60 subjects, four times, neighbours .9": Design(60, (4,), "neighbours", 0.9),
    "two groups of 30, six times, neighbours .8": Design([30] * 2, (6,), "neighbours", 0.8),
    "40 subjects, ten times, neighbours .7": Design(40, (10,), "neighbours", 0.7),
    "12 subjects, two times, r = .2": Design(12, (2,), "equal", 0.2),
    "six groups of 10, three times, r = .4": Design([10] * 6, (3,), "equal", 0.4),
    "four groups of 50, r = 0, .9, .9, .9": Design([50] * 4, (3,), "equal", [0, 0.9, 0.9, 0.9]),
    "groups of 10 and four of 200": Design([10] + [200] * 4),
    "groups of 10, 60, 60, 60, three times": Design([10, 60, 60, 60], (3,), "equal", 0.4),
    "2x10 groups of 20 and 400, p = .02": Design([[20] * 10, [400] * 10], chance=0.02),
    "2x40 groups of 30 and 600, p = .1": Design([[30] * 40, [600] * 40], chance=0.1),
    "six groups of 8": Design([8] * 6),
}


def doubts(studies=400):
    heading(
        "The term that rejects most, and how often the summary speaks up",
        "design",
        "term",
        "default",
        "robust",
        "speaks up",
    )
    for name, design in DESIGNS.items():
        terms = range(1, 2 ** len(design.layout.shape))
        found = rates(design, [term(number) for number in terms], [OWN, ROBUST])
        worst, rng = found[:, 0].argmax(), np.random.default_rng(1)
        summaries = [design.model(rng).fit().summary() for _ in range(studies)]
        spoke = np.mean([bool(summary.table.attrs.get("caveats")) for summary in summaries])
        row(name, ":".join("ABCD"[a] for a in axes_of(terms[worst])), *found[worst], spoke)


def covered(table, column, truth):
    return (table[f"{column}lower"] <= truth) & (truth <= table[f"{column}upper"])


def coverage(studies=1000):
    heading(
        f"Coverage of 95% intervals, in {studies:,} studies (400 for Dunnett)",
        "interval",
        "design",
        "coverage",
    )
    rng = np.random.default_rng(2)

    def share(design, check, studies=studies, **options):
        return float(np.mean([check(design.model(rng).fit(**options)) for _ in range(studies)]))

    def size_of(design, **options):
        """Return f2 in the population: that of a study whose data are just what one expects."""
        sizes, covariance = np.ravel(design.sizes), np.zeros((1, np.size(design.sizes), 1, 1))
        if design.times:
            large = design._replace(sizes=np.multiply(design.sizes, 5000))
            covariance = angles_of(design.layout, large.groups(rng, 1), OWN).covariance
        expected = (sizes[:, None] * design.chances)[None]
        angles = Angles(design.layout, expected, sizes, covariance, OWN)
        truth = angles.test_term(1)["F"][0] / stats.hmean(sizes)
        return share(design, lambda fit: covered(fit.effect_sizes(), "f2_", truth)["A"], **options)

    groups = Design([50] * 4, chance=[0.3, 0.5, 0.4, 0.25])
    times = Design(60, (6,), "neighbours", 0.8, np.linspace(0.4, 0.6, 6))
    row("effect size", "four groups of 50", size_of(groups))
    row("effect size", "60 subjects, six times, neighbours .8", size_of(times))
    pairs = Design([30, 30], (2,), "equal", 0.5, [[0.3, 0.5], [0.5, 0.7]])
    row("effect size", "the groups, in two of 30 measured twice", size_of(pairs))
    angles = np.arcsin(np.sqrt(groups.chance))

    def dunnett(fit):
        return covered(fit.posthoc("A", control=0), "", angles[1:] - angles[0]).all()

    row("Dunnett, all at once", "four groups of 50", share(groups, dunnett, 400))
    steps = np.arcsin(np.sqrt(times.chance))

    def repeated(fit):
        return covered(fit.posthoc("A", control=0), "", steps[1:] - steps[0]).all()

    row(
        "Dunnett, all at once, robust",
        "six times, as above",
        share(times, repeated, 400, robust=True),
    )
    mixed = Design([30, 30], (4,), "neighbours", 0.7, 0.4)

    def group_means(fit):
        return covered(fit.estimates("A"), "", 0.4).mean()

    row("a group's mean, robust", "two of 30, four times", share(mixed, group_means, robust=True))
    uneven = Design([[45, 900, 8000]] * 2, chance=[0.2, 0.3, 0.35])
    mean = np.sin(np.average(np.arcsin(np.sqrt(uneven.chance)), weights=uneven.sizes[0])) ** 2

    def proportional(fit):
        return covered(fit.estimates("A", weights="proportional"), "", mean).mean()

    row("proportional weights", "cells of 45, 900 and 8,000", share(uneven, proportional))


if __name__ == "__main__":
    warnings.simplefilter("ignore", anofa.AnofaWarning)
    for part in (own, robust, power, doubts, coverage):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
