"""Simulate the error rates and power behind docs/evidence.md, and draw its figure.

    python benchmarks/error_rates.py [frequencies proportions choices small]

Every run is seeded. All four parts take under an hour on one core.
"""

import itertools
import math
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from harness import report

import anofa
from anofa.inference.pvalues.distributions import chi2_pvalue
from anofa.planning.generators import batches
from anofa.proportions.arcsine import Method
from anofa.proportions.random_studies import Studies
from anofa.reporting.plots.canvas import COLOURS, MARKERS, tidy

SIZES = (50, 75, 100, 150, 200, 250, 300, 500, 750, 1000, 2000)
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "evidence.png"


def rate(population, nobs, draws=100_000, row=-1, **options):
    """Return the rejection rate of one term of the saturated model, by default the highest."""
    formula = "~ " + "*".join("ABC"[: np.ndim(population)])
    found = anofa.simulate.rejection_rates(
        formula, population, nobs, draws=draws, seed=0, **options
    )
    return found["rate"].iloc[row]


def tilted(shape, w):
    """Equal cells, but for the first and last level of the first factor, which differ by w."""
    chances = np.full(shape, 1 / math.prod(shape))
    shift = w / math.sqrt(2 * chances.size)
    chances[0], chances[-1] = chances[0] + shift, chances[-1] - shift
    return chances


def heading(title, *columns):
    print(f"\n{title}\n")
    report(*columns)
    report(*["---"] * len(columns))


def frequencies():
    conditions = list(
        itertools.product((0, 0.1), (None, "williams"), (3, 4, 5, 8), (3, 4, 5), SIZES)
    )
    rates = pd.Series(
        [rate(tilted((c, r), w), n, 250_000, correction=fix) for w, fix, c, r, n in conditions],
        pd.MultiIndex.from_tuples([(w, fix or "none", *rest) for w, fix, *rest in conditions]),
    )
    heading(
        "The interaction in 132 conditions",
        "w",
        "correction",
        "median",
        "largest",
        "above .052",
        "largest at 10 a cell",
    )
    for (w, fix), part in rates.groupby(level=[0, 1]):
        *_, c, r, n = part.idxmax()
        ample = max(value for (*_, c, r, n), value in part.items() if n >= 10 * c * r)
        report(
            w,
            fix,
            f"{part.median():.3f}",
            f"{part.max():.3f} ({c}x{r}, N = {n})",
            (part > 0.052).sum(),
            f"{ample:.3f}",
        )
    print(f"\n8x5, N = 200, Williams: {rates[0, 'williams', 8, 5, 200]:.4f}")
    curves = {
        (w, levels, family): [rate(tilted((levels,), w), n, 50_000, family=family) for n in SIZES]
        for w, levels, family in itertools.product((0.1, 0.2, 0.3), (3, 4, 5, 8), ("g", "pearson"))
    }
    gaps = [
        np.subtract(curves[w, k, "g"], curves[w, k, "pearson"]) for w, k, f in curves if f == "g"
    ]
    print(f"Power of G less Pearson's: from {np.min(gaps):.3f} to {np.max(gaps):.3f}")
    print(f"Power at N = 132: {rate([0.35, 0.25, 0.25, 0.15], 132, 500_000):.4f}")
    draw(rates.sort_index(), curves)


def draw(rates, curves):
    figure, axes = plt.subplots(
        2, 3, figsize=(10, 6), layout="constrained", sharex=True, sharey="row"
    )
    panels = (
        (0, "none", "No effect, uncorrected"),
        (0, "williams", "No effect, Williams"),
        (0.1, "williams", "A main effect, Williams"),
    )
    for number, levels in enumerate((3, 4, 5, 8)):
        look = {"color": COLOURS[number], "marker": MARKERS[number], "markersize": 3.5}
        for ax, (w, fix, title) in zip(axes[0], panels, strict=True):
            for others in (3, 4, 5):
                ax.plot(SIZES, rates[w, fix, levels, others], linewidth=0.8, **look)
            ax.set(title=title)
        for ax, w in zip(axes[1], (0.1, 0.2, 0.3), strict=True):
            ax.plot(SIZES, curves[w, levels, "g"], label=levels, **look)
            ax.plot(SIZES, curves[w, levels, "pearson"], ":", color=COLOURS[number])
            ax.set(title=f"One factor, w = {w}", xlabel="N", xscale="log")
            ax.set_xticks([50, 100, 200, 500, 2000], ["50", "100", "200", "500", "2000"])
    for ax in axes.flat:
        tidy(ax)
    for ax in axes[0]:
        ax.axhline(0.05, color="0.3", linewidth=0.8, linestyle="--")
    axes[0, 0].set_ylabel("Rejections of a null interaction")
    axes[1, 0].set_ylabel("Power (solid G, dotted Pearson)")
    axes[1, 2].legend(title="Levels of the first factor", frameon=False, ncols=2)
    figure.savefig(FIGURE, dpi=110)


def proportions():
    family = {"family": "proportions"}
    for fix in ("williams", None):
        found = rate([0.32, 0.64, 0.40, 0.16], 100, 1_000_000, correction=fix, **family)
        print(f"Power at N = 100, correction {fix}: {found:.4f}")
    drawn_sizes = anofa.simulate.tables([0.25] * 4, 100, 2000, seed=0)
    found = [
        anofa.simulate.rejection_rates(
            "~ A", [0.32, 0.64, 0.40, 0.16], 100, draws=500, seed=i, allocation=sizes, **family
        )["rate"].iloc[0]
        for i, sizes in enumerate(drawn_sizes)
    ]
    print(f"Power at N = 100, with group sizes drawn at random: {np.mean(found):.4f}")
    designs = {
        "2 to 5 equal groups": [((k,), k, {}) for k in (2, 3, 4, 5)],
        "2x2 to 4x3, interaction": [(s, s[0] * s[1], {}) for s in ((2, 2), (3, 2), (3, 3), (4, 3))],
        "2 measures, r = .2 or .5": [
            ((2,), 1, {"within": "A", "correlation": r}) for r in (0.2, 0.5)
        ],
        "3 or 5 measures, r = .2 or .5": [
            ((k,), 1, {"within": "A", "correlation": r}) for k in (3, 5) for r in (0.2, 0.5)
        ],
    }
    heading(
        "Error rates, 20, 50 or 100 a group",
        "design",
        "p = .2, .3 or .5",
        "the same, harmonic",
        "p = .1",
    )
    for name, choices in designs.items():
        cells = []
        for chances, fix in (
            ((0.2, 0.3, 0.5), "williams"),
            ((0.2, 0.3, 0.5), "harmonic"),
            ((0.1,), "williams"),
        ):
            found = [
                rate(np.full(shape, p), n * groups, 50_000, correction=fix, **family, **options)
                for (shape, groups, options), p, n in itertools.product(
                    choices, chances, (20, 50, 100)
                )
            ]
            cells.append(f"{min(found):.3f} to {max(found):.3f}")
        report(name, *cells)


def choices():
    heading(
        "A null three-way term, 2x2x2, N = 500",
        "log odds ratio of each pair",
        "closed form",
        "likelihood ratio",
    )
    a, b, c = np.indices((2, 2, 2)) - 0.5
    for log_odds in (0, -0.5, -1, 1):
        chances = np.exp(log_odds * (a * b + a * c + b * c))
        found = [rate(chances / chances.sum(), 500, typ=typ) for typ in ("anofa", 2)]
        report(log_odds, *(f"{value:.3f}" for value in found))
    heading(
        "A null group effect, two groups of 60",
        "measures",
        "correlation",
        "mean of v",
        "anofa's error",
    )
    for measures, correlation in itertools.product((3, 4), (0.2, 0.4)):
        studies = Studies(np.full((2, measures), 0.5), np.array([60, 60]), [1], correlation)
        rng, hits = np.random.default_rng(0), np.zeros(2)
        for size in batches(50_000, studies.values_each, "Studies"):
            row = studies.draw(rng, size, Method()).test_term(0b01)
            plain = chi2_pvalue(row["mean_sq"] * (4 * 60 + 2) / row["correction"], 1)
            hits += (plain < 0.05).sum(), (row["pvalue"] < 0.05).sum()
        report(measures, correlation, *(f"{count / 50_000:.3f}" for count in hits))
    heading("Five groups with p = .5", "sizes", "unweighted", "weighted")
    for sizes in (
        [50] * 5,
        [40, 40, 60, 60, 60],
        [30, 200, 200, 200, 200],
        [10, 200, 200, 200, 200],
    ):
        options = {"family": "proportions", "allocation": sizes}
        found = [rate([0.5] * 5, sum(sizes), weighted=w, **options) for w in (False, True)]
        report(", ".join(map(str, sizes)), *(f"{value:.3f}" for value in found))


def small():
    heading(
        "The highest term under independence",
        "table",
        "largest to smallest level",
        "N",
        "raw",
        "Williams",
        "Bartlett",
    )
    for shape, ratio, each in (
        ((4, 3), 1, 2.5),
        ((4, 3), 10, 2.5),
        ((6, 2), 5, 2.5),
        ((8, 5), 1, 2.5),
        ((8, 5), 4, 2.5),
        ((8, 5), 10, 2.5),
        ((8, 5), 4, 10),
        ((8, 5), 4, 25),
        ((3, 2, 2), 1, 2.5),
        ((3, 2, 2), 3, 2.5),
        ((3, 3, 3), 2, 2.5),
    ):
        chances = math.prod(np.ix_(*(np.geomspace(1, ratio, size) for size in shape)))
        chances, nobs = chances / chances.sum(), math.ceil(each * chances.size)
        found = [rate(chances, nobs, 20_000, correction=c) for c in (None, "williams", "bartlett")]
        report("x".join(map(str, shape)), ratio, nobs, *(f"{value:.3f}" for value in found))


if __name__ == "__main__":
    warnings.simplefilter("error", anofa.ConvergenceWarning)
    for part in (frequencies, proportions, choices, small):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
