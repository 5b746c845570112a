"""Time anofa beside its peers on the same tables, check that they agree, and print ratios.

    python benchmarks/speed.py [WORD ...]

Words choose the benchmarks whose names hold them. Every run goes from the data frame to the
finished table. Peers fit each distinct model once.
"""

import compileall
import json
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from harness import (
    agree,
    best_time,
    has_r,
    in_new_process,
    in_r,
    memory,
    report,
    saturated,
    workload,
)

import anofa
from anofa.fitting.profile import GlmProfile, MultinomialProfile


def ours(frame, typ):
    formula = saturated(frame)
    seconds, table = best_time(lambda: anofa.anofa(formula, frame).fit().anova_table(typ), 500, 5)
    pairs = anofa.anofa(formula, frame).fit().comparisons(typ).drop("Total")
    models = list(dict.fromkeys(pairs.to_numpy().ravel()))

    def differences(deviances):
        known = dict(zip(models, deviances, strict=True))
        return np.array([known[null] - known[full] for null, full in pairs.to_numpy()])

    return seconds, table["G"].drop("Total"), models, differences


def loglin_deviances(frame, models, repeats):
    """Return the seconds that R's loglin takes for some models, and their deviances."""

    def margins(model):
        terms = [] if model == "1" else model.split(" + ")
        axes = [[str(int(name[1:]) + 1) for name in term.split("*")] for term in terms]
        return "list({})".format(",".join(f"c({','.join(term)})" for term in axes))

    setup = "models <- list(\n{})".format(",\n".join(map(margins, models)))
    fit = "loglin(t, m, eps = 1e-4, iter = 2000, print = FALSE)$lrt"
    work = f"{{t <- xtabs(count ~ ., d); sapply(models, function(m) {fit})}}"
    return in_r(frame, setup, work, repeats)


def against_loglin(shape, typ):
    frame = workload(shape)
    seconds, g, models, differences = ours(frame, typ)
    theirs, deviances = loglin_deviances(frame, models, 3)
    return seconds, theirs, agree("loglin", g, differences(deviances), 1e-6)


def against_statsmodels(shape):
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    frame = workload(shape)
    seconds, g, models, differences = ours(frame, 2)

    def refit():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            family = sm.families.Poisson()
            return [smf.glm(f"count ~ {m}", frame, family=family).fit().deviance for m in models]

    theirs, deviances = best_time(refit, 10)
    return seconds, theirs, agree("GLM", g, differences(deviances), 1e-6)


def against_car():
    frame = workload((4,) * 5)
    seconds, g, *_ = ours(frame, 3)
    setup = 'options(contrasts = c("contr.sum", "contr.poly")); loadNamespace("car") -> car'
    work = f"car::Anova(glm({saturated(frame)}, poisson, d), type = 3)[[1]]"
    theirs, statistics = in_r(frame, setup, work, 1)
    # Without f2 the null model fits one occupied cell at exp(-55), and glm floors it at 2e-16.
    sound = g.index != "f2"
    return seconds, theirs, agree("car", g[sound], statistics[sound], 1e-6)


def sparse_against_r_glm():
    frame = workload((4,) * 5, mean=1, floor=0)
    seconds, g, models, differences = ours(frame, 2)
    setup = "models <- c({})".format(",\n".join(f'"count ~ {model}"' for model in models))
    work = "suppressWarnings(sapply(models, function(m) glm(as.formula(m), poisson, d)$deviance))"
    theirs, deviances = in_r(frame, setup, work, 1)
    # glm stops short of the boundary.
    return seconds, theirs, agree("sparse glm", g, differences(deviances), 1e-4)


def random_rows(count, sizes):
    rng = np.random.default_rng(0)
    codes = {f"f{i}": rng.integers(size, size=count) for i, size in enumerate(sizes)}
    return pd.DataFrame(
        {f: pd.Categorical.from_codes(c, range(c.max() + 1)) for f, c in codes.items()}
    )


def counting_rows():
    rows = random_rows(10_000_000, (4, 4, 4, 4))
    seconds, model = best_time(lambda: anofa.anofa("~ f0*f1*f2*f3", rows), 9)
    theirs, sizes = best_time(lambda: rows.groupby(list(rows), observed=False).size())
    return seconds, theirs, agree("groupby", model.counts.ravel(), sizes.to_numpy(), 0)


def million_rows():
    import statsmodels.formula.api as smf
    from statsmodels.stats.anova import anova_lm

    rows = random_rows(1_000_000, (4, 4, 4))
    rows["y"] = np.random.default_rng(1).normal(0.01 * rows["f0"].cat.codes)
    seconds, table = best_time(lambda: anofa.anova("y ~ f0*f1*f2", rows).fit().anova_table())
    theirs, peer = best_time(lambda: anova_lm(smf.ols("y ~ f0*f1*f2", rows).fit(), typ=2), 2)
    return (
        seconds,
        theirs,
        agree("anova_lm", table["F"][peer.index[:-1]], peer["F"].iloc[:-1], 1e-6),
    )


def simulating(shape, nobs):
    chances, draws = np.full(shape, 1 / np.prod(shape)), 250_000
    simulate = anofa.simulate.rejection_rates
    seconds, _ = best_time(lambda: simulate("~ A*B", chances, nobs, draws=draws, seed=0))
    theirs, _ = best_time(
        lambda: np.random.default_rng(0).multinomial(nobs, chances.ravel(), draws)
    )
    return seconds, theirs, None


def importing(statement):
    compileall.compile_dir(anofa.__path__[0], quiet=1)  # as pip does on installing

    def seconds(statement):
        code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
        return float(subprocess.check_output([sys.executable, "-c", code]))

    statements = statement, "import pandas, patsy, scipy.special"
    own, theirs = np.min([[seconds(s) for s in statements] for _ in range(15)], axis=0)
    return own, theirs, None


def small_anova():
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    data, formula = anofa.datasets.load("warpbreaks"), "breaks ~ wool*tension"
    own, table = best_time(lambda: anofa.anova(formula, data).fit().anova_table(), 500, 5)
    theirs, other = best_time(lambda: anova_lm(ols(formula, data).fit(), typ=2), 500, 5)
    return own, theirs, agree("anova_lm", table["F"].iloc[:3], other["F"].iloc[:3], 1e-9)


def profile_limits(levels, family):
    """Time all pairs with their profile limits, and with a stand-in that finds none."""
    frame = pd.DataFrame({"A": np.repeat(np.arange(levels), 2), "B": ["u", "v"] * levels})
    frame["k"] = np.random.default_rng(0).binomial(30, 0.3, len(frame))
    model = anofa.anofa("k ~ A*B", frame)
    if family == "binomial":
        model = anofa.anova("k ~ C(A)*B", frame, family=family, trials=30)

    def pairs():
        return model.fit().posthoc("A", adjust=None)

    own, none = best_time(pairs, 200, 3)[0], lambda self, rows, signs, roots: signs * np.nan
    with patch.object(GlmProfile, "limits", none), patch.object(MultinomialProfile, "limits", none):
        return own, best_time(pairs, 200, 3)[0], None


QUICK_SECONDS = 5
IMPORTS = "importing pandas, patsy, scipy.special"
# name: (benchmark, peer, the least ratio of the peer's time to ours)
BENCHMARKS = {
    "Type II, 5^6": (lambda: against_loglin((5,) * 6, 2), "R loglin", 12),
    "Type II, 3^8": (lambda: against_loglin((3,) * 8, 2), "R loglin", 12),
    "Type I, 5^6": (lambda: against_loglin((5,) * 6, 1), "R loglin", 12),
    "Type II, 4^5": (lambda: against_statsmodels((4,) * 5), "statsmodels GLM refits", 2000),
    "Type II, 3x2x2x2": (lambda: against_statsmodels((3, 2, 2, 2)), "statsmodels GLM refits", 40),
    "Type III, 4^5": (against_car, "R car::Anova", 20),
    "Type II, sparse 4^5": (sparse_against_r_glm, "R glm refits", 10),
    "Counting 10 million rows": (counting_rows, "pandas groupby", 8),
    "ANOVA of a million rows": (million_rows, "ols and anova_lm", 10),
    "ANOVA of warpbreaks": (small_anova, "ols and anova_lm", 1),
    **{
        f"Limits of {family} pairs, {levels} levels": (
            partial(profile_limits, levels, family),
            "the same without limits",
            1 / 3,
        )
        for family in ("binomial", "count")
        for levels in (3, 20)
    },
    "Simulating 3x3, N = 50": (lambda: simulating((3, 3), 50), "numpy, only drawing", 0.5),
    "Simulating 8x5, N = 200": (lambda: simulating((8, 5), 200), "numpy, only drawing", 0.5),
    "`import anofa`": (lambda: importing("import anofa"), IMPORTS, 1 / 1.2),
    "`from anofa import anofa`": (lambda: importing("from anofa import anofa"), IMPORTS, 1 / 1.2),
}


def growth_child(factors, typ):
    frame = workload((10,) * factors)
    formula = f"count ~ ({' + '.join(frame.columns[:-1])})**2"
    with open("/proc/self/clear_refs", "w") as peak:
        peak.write("5")  # forget the peak that building the frame left
    before = memory("VmRSS")
    seconds, _ = best_time(lambda: anofa.anofa(formula, frame).fit().anova_table(typ), 500)
    extra = memory("VmHWM") - before
    tracemalloc.start()
    anofa.anofa(formula, frame).fit().anova_table(typ)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    summary, _ = best_time(lambda: str(anofa.anofa(formula, frame).fit().summary(typ)), 1)
    print(json.dumps([seconds, allocated, extra, summary]))


def growth():
    print("\nAll two-way terms, from 10^5 to 10^6 cells (targets: growth of 15, and 12 tables)\n")
    report(
        "typ", "seconds", "growth", "peak allocated", "growth", "added to the process", "summary()"
    )
    report(*["---"] * 7)
    for typ in (1, 2):
        small, large = (in_new_process(__file__, factors, typ) for factors in (5, 6))
        report(
            typ,
            f"{small[0]:.3f} to {large[0]:.3f}",
            f"{large[0] / small[0]:.1f}",
            f"{large[1] / 8e6:.1f} tables",
            f"{large[1] / small[1]:.1f}",
            f"{large[2] / 8e6:.1f} tables",
            f"{large[3]:.1f} s",
        )
    frame = workload((10,) * 5, mean=1, floor=0)
    print("\nA sparse table of 10^5 cells\n")
    for formula in (f"count ~ ({' + '.join(frame.columns[:-1])})**2", saturated(frame)):
        start = time.perf_counter()
        try:
            outcome = (
                f"finishes, with {len(anofa.anofa(formula, frame).fit().summary().table)} rows,"
            )
        except anofa.LimitError:
            outcome = "is refused"
        print(f"- `{formula}` {outcome} in {time.perf_counter() - start:.2f} s")


def main(words):
    def chosen(name):
        return not words or any(word.lower() in name.lower() for word in words)

    report("work", "peer", "anofa, s", "peer, s", "ratio", "target", "largest difference")
    report(*["---"] * 7)
    for name, (benchmark, peer, target) in BENCHMARKS.items():
        if chosen(name) and peer.startswith("R ") and not has_r():
            report(name, peer, *["no Rscript"] * 5)
        elif chosen(name):
            seconds, theirs, gap = benchmark()
            # Quick benchmarks alternate a few times, so that a busy spell does not hit one side.
            if theirs < QUICK_SECONDS:
                for again in (benchmark(), benchmark()):
                    seconds, theirs = min(seconds, again[0]), min(theirs, again[1])
            ratio = theirs / seconds
            shown = f"{ratio:,.0f}" if ratio > 100 else f"{ratio:.3g}"
            verdict = f"{target:.4g} (missed)" if ratio < target else f"{target:.4g}"
            difference = "" if gap is None else f"{gap:.0e}"
            report(name, peer, f"{seconds:.3g}", f"{theirs:.3g}", shown, verdict, difference)
    if chosen("growth"):
        growth()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        growth_child(*map(int, sys.argv[2:]))
    else:
        main(sys.argv[1:])
