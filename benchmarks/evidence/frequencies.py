"""How often tests of frequencies reject a true null: with dependent rows, and on sparse tables.

    python benchmarks/evidence/frequencies.py [dependent | robust | power | grid | coverage ...]

Everything is seeded. To keep the cost down, the parts on sparse tables run only the row in
question, through the functions that `anova_table` and `summary` call.
"""

import math
import sys
import warnings

import numpy as np
import pandas as pd

import anofa
from anofa.fitting.loglinear.fitter import LogLinear
from anofa.frequencies.engine.model_tests import run
from anofa.frequencies.engine.row_tests import RESIDUAL
from anofa.frequencies.verbs.sparseness import doubtful_rows
from anofa.frequencies.verbs.term_tests import row_pair, run_omnibus
from anofa.inference.pvalues.references import LargeSample

ALPHA = 0.05
DRAWS = 399


def report(*cells):
    shown = [f"{cell:.3f}".lstrip("0") if isinstance(cell, float) else cell for cell in cells]
    print("| " + " | ".join(map(str, shown)) + " |", flush=True)


def heading(title, *columns):
    print(f"\n### {title}\n")
    report(*columns)
    report(*["---"] * len(columns))


def classrooms(rng):
    """40 classrooms of 25 in three arms; answers have an intraclass correlation of .1."""
    chances = rng.dirichlet(9 * np.array([0.5, 0.3, 0.2]), 40)
    room = np.repeat(np.arange(40), 3)
    counts = rng.multinomial(25, chances).ravel()
    rows = {"room": room, "A": room % 3, "answer": np.tile([0, 1, 2], 40), "count": counts}
    return "count ~ A*answer", pd.DataFrame(rows), {"cluster": "room"}


def survey(rng):
    """1,000 people with log-normal weights, whose logarithm has an SD of .8."""
    rows = {"A": rng.integers(3, size=1000), "answer": rng.choice(3, 1000, p=[0.5, 0.3, 0.2])}
    rows["w"] = rng.lognormal(0, 0.8, 1000)
    return "~ A*answer", pd.DataFrame(rows), {"weights": "w"}


def over_time(rng):
    """150 people answer four times; neighbouring answers correlate .8."""
    answers = rng.choice(3, (150, 4), p=[0.5, 0.3, 0.2])
    for time in range(1, 4):
        answers[:, time] = np.where(rng.random(150) < 0.8, answers[:, time - 1], answers[:, time])
    rows = {"id": np.repeat(np.arange(150), 4), "A": np.tile(np.arange(4), 150)}
    return "~ A*answer", pd.DataFrame(rows).assign(answer=answers.ravel()), {"subject": "id"}


def two_within(rng):
    """60 people answer under 3 x 2 conditions, most alike within a level of A."""
    latent = rng.normal(size=(60, 1, 1)) + rng.normal(size=(60, 3, 1)) + rng.normal(size=(60, 3, 2))
    person, first, second = np.indices(latent.shape).reshape(3, -1)
    rows = {"id": person, "A": first, "B": second, "answer": np.digitize(latent.ravel(), [0, 1.4])}
    return "~ A*B*answer", pd.DataFrame(rows), {"subject": "id"}


STUDIES = {
    "40 classrooms": classrooms,
    "log-normal weights": survey,
    "answers correlated .8 over time": over_time,
    "two within factors": two_within,
}


def pvalues_of(results):
    pair = results.posthoc("A", across="answer", adjust=None)
    return [
        results.anova_table().at["A:answer", "pvalue"],
        pair["pvalue"].iloc[0],
        results.contrasts("A", "poly", across="answer")["pvalue"].iloc[0],
        results.odds_ratios("A*answer")["pvalue"].iloc[0],
    ]


def dependent(studies=10_000):
    columns = "design", "taken as independent", "omnibus", "a pair", "a trend", "an odds ratio"
    heading(f"Dependent rows ({studies:,} studies)", *columns)
    for name, study in STUDIES.items():
        rng, found = np.random.default_rng(1), []
        for _ in range(studies):
            formula, data, design = study(rng)
            results = anofa.anofa(formula, data, **design).fit()
            naive = anofa.ANOFA(results.model.counts).fit().anova_table("marginal")["pvalue"]
            found.append([naive["A:B" if len(naive) == 4 else "A:C"], *pvalues_of(results)])
        report(name, *(np.array(found) < ALPHA).mean(axis=0).tolist())


def coverage(studies=2000):
    heading(f"Coverage of a percentage ({studies:,} studies)", "design", "95% interval")
    for name in list(STUDIES)[:3]:
        rng, covered = np.random.default_rng(2), 0
        for _ in range(studies):
            formula, data, design = STUDIES[name](rng)
            shares = anofa.anofa(formula, data, **design).fit().estimates(percent="A")
            covered += shares["lower"].iloc[1] <= 30 <= shares["upper"].iloc[1]
        report(name, covered / studies)


def chances_of(shape, uneven=1):
    """Independent factors; each one's largest share is `uneven` times its smallest."""
    shares = math.prod(np.ix_(*(np.geomspace(1, uneven, size) for size in shape)))
    return shares / shares.sum()


def formula_of(shape, degree):
    return f"~ ({' + '.join('ABCDEFGH'[: len(shape)])})**{degree}"


def analysis_of(counts, degree, family="g", **options):
    formula = formula_of(counts.shape, degree)
    results = anofa.ANOFA(counts, formula=formula, family=family).fit(**options)
    return results, results._fit.analysis  # noqa: SLF001


def default_rate(chances, nobs, degree, row, typ=1, family="g", studies=4000):
    tables = anofa.simulate.tables(chances, nobs, studies, seed=3)
    _, analysis = analysis_of(tables[0], degree, family)
    test = analysis.problem.rows.test(row, typ)
    found = run(test, LogLinear(tables), analysis.correction)
    return float(np.mean(LargeSample().pvalues(found) < ALPHA))


def robust_pvalue(analysis, row):
    pair = row_pair(analysis, row, 1)
    found = run(pair.test, pair.table, None)
    return analysis.reference.test(found, [pair], pd.Index([row])).columns["pvalue"][0]


def first_against_rest(results):
    shape = results.model.counts.shape
    weights = {"first": [shape[0] - 1] + [-1] * (shape[0] - 1)}
    others = list(results.model.levels)[1:4]
    return results.contrasts("A", weights, across=others)["pvalue"].iloc[0]


# name: (shape, N, degree of the model, row, studies)
SPARSE = {
    "Residual of main effects, 4^5, 8 a cell": ((4,) * 5, 8192, 1, RESIDUAL, 5000),
    "Residual of two-way terms, 4^4, N = 640": ((4,) * 4, 640, 2, RESIDUAL, 5000),
    "three-way term, 4x4x4, N = 200": ((4,) * 3, 200, 3, 0b111, 20_000),
    "10x10, N = 300": ((10, 10), 300, 2, 0b11, 5000),
}


def robust():
    columns = "table", "studies", "default", "robust", "a contrast, default", "robust"
    heading(f"Sparse tables ({DRAWS} draws)", *columns)
    for name, (shape, nobs, degree, row, studies) in SPARSE.items():
        found = []
        for seed, counts in enumerate(anofa.simulate.tables(chances_of(shape), nobs, studies, 4)):
            results, analysis = analysis_of(counts, degree, robust=True, draws=DRAWS, seed=seed)
            plain = first_against_rest(results.model.fit())
            found.append([robust_pvalue(analysis, row), plain, first_against_rest(results)])
        rates = (np.array(found) <= ALPHA).mean(axis=0).tolist()
        default = default_rate(chances_of(shape), nobs, degree, row, studies=studies)
        report(name, f"{studies:,}", default, *rates)


def power(studies=2000):
    heading(f"Power on full tables ({studies:,} studies)", "table", "default", "robust")
    for shape, nobs, strength in (((2, 2), 200, 0.75), ((4, 3), 400, 0.7), ((3, 3, 2), 900, 0.7)):
        chances = chances_of(shape)
        chances.flat[0] *= math.exp(strength)
        chances, top, found = chances / chances.sum(), 2 ** len(shape) - 1, []
        for seed, counts in enumerate(anofa.simulate.tables(chances, nobs, studies, 3)):
            _, analysis = analysis_of(counts, len(shape), robust=True, draws=DRAWS, seed=seed)
            found.append(robust_pvalue(analysis, top) <= ALPHA)
        plain = default_rate(chances, nobs, len(shape), top, studies=studies)
        report(f"{'x'.join(map(str, shape))}, N = {nobs}", plain, float(np.mean(found)))


# (shape, mean count, unevenness, degree of the model, row, typ, family)
GRID = [
    *(((2, 2), mean, 1, 2, 0b11, 1, "g") for mean in (3, 25)),
    *(((4, 3), mean, 1, 2, 0b11, 1, "g") for mean in (2.5, 30)),
    *(((8, 5), mean, uneven, 2, 0b11, 1, "g") for mean, uneven in ((2.5, 1), (10, 4), (50, 2))),
    *(((10, 10), mean, 1, 2, 0b11, 1, "g") for mean in (3, 20)),
    ((20, 20), 4, 1, 2, 0b11, 1, "g"),
    *(((4, 4, 4), mean, 1, 3, 0b111, 1, "g") for mean in (3, 6, 30)),
    *(((3, 3, 2), mean, 2, 3, 0b111, 1, "g") for mean in (4, 60)),
    *(((4,) * 4, mean, 1, 2, RESIDUAL, 1, "g") for mean in (2.5, 12, 40)),
    *(((4,) * 5, mean, 1, 1, RESIDUAL, 1, "g") for mean in (8, 18, 60)),
    *(((2, 2, 40), mean, 1, 3, 0b011, 2, "g") for mean in (1, 2, 25)),
    *(((3, 3, 3), mean, 1, 3, 0b011, 3, "g") for mean in (4, 30)),
    *(((6, 5), mean, uneven, 2, 0b11, 1, "pearson") for mean, uneven in ((2, 10), (40, 2))),
]


def grid(studies=200):
    columns = "table", "mean count", "uneven", "row", "default", "the summary speaks up"
    heading(
        f"When the summary speaks up (2,000 studies for a rate, {studies} for a share)", *columns
    )
    for shape, mean, uneven, degree, row, typ, family in GRID:
        chances, nobs = chances_of(shape, uneven), round(mean * math.prod(shape))
        spoke = 0
        for counts in anofa.simulate.tables(chances, nobs, studies, 5):
            _, analysis = analysis_of(counts, degree, family)
            spoke += bool(doubtful_rows(analysis, run_omnibus(analysis, typ)))
        name = analysis.problem.rows.name(row)
        if family == "pearson" or typ != 1:
            name += ", Pearson" if family == "pearson" else f", typ={typ}"
        rate = default_rate(chances, nobs, degree, row, typ, family, 2000)
        report("x".join(map(str, shape)), f"{mean:g}", uneven, name, rate, spoke / studies)


if __name__ == "__main__":
    warnings.simplefilter("ignore", anofa.AnofaWarning)
    parts = {part.__name__: part for part in (dependent, robust, power, grid, coverage)}
    for word in sys.argv[1:] or parts:
        parts[word]()
