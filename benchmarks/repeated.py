"""Time a mixed ANOVA, from long rows to its table, against R's afex.

python benchmarks/repeated.py
"""

import time

import numpy as np
import pandas as pd
from harness import agree, has_r, in_r, report

import anofa

REPEATS = 3


def study(subjects, within):
    """Return long rows of three unequal groups, with a random walk over each subject's cells."""
    rng = np.random.default_rng(0)
    levels = [[f"l{i}" for i in range(size)] for size in within.values()]
    people = [f"s{i}" for i in range(subjects)]
    rows = pd.MultiIndex.from_product([people, *levels], names=["id", *within]).to_frame(False)
    cells = len(rows) // subjects
    groups = rng.choice(["a", "b", "c"], subjects, p=[0.2, 0.3, 0.5])
    walks = rng.normal(size=(subjects, cells)).cumsum(axis=1)
    return rows.assign(group=np.repeat(groups, cells), y=walks.ravel())


def ours(rows, within):
    """Return the least CPU time, and the sorted p-values."""
    formula, times = f"y ~ group*{'*'.join(within)}", []
    for _ in range(REPEATS + 1):
        start = time.process_time()
        table = anofa.anova(formula, rows, subject="id", within=list(within)).fit().anova_table(3)
        times.append(time.process_time() - start)
    return min(times), np.sort(table["pvalue"])


def afex(rows, within):
    """Time afex at its quickest, without the aov object; R measures its own CPU time."""
    call = f"aov_car(y ~ group + Error(id/({'*'.join(within)})), d, include_aov = FALSE)"
    setup = f"""suppressMessages(library(afex))
        run <- function() suppressWarnings(suppressMessages({call}))$anova_table[["Pr(>F)"]]
        cpu <- min(replicate({REPEATS}, sum(system.time(run())[1:2])))"""
    _, (seconds, *pvalues) = in_r(rows, setup, "c(cpu, sort(run()))", 1)
    return seconds, np.array(pvalues)


if __name__ == "__main__":
    report("subjects", "within cells", "anofa (s)", "afex (s)", "ratio")
    report(*["---"] * 5)
    for subjects, within in (
        (2000, {"time": 4}),
        (2000, {"time": 5, "task": 3}),
        (20_000, {"time": 4}),
    ):
        rows = study(subjects, within)
        seconds, pvalues = ours(rows, within)
        peer = ["", ""]
        if has_r():
            theirs, expected = afex(rows, within)
            agree("p-values", pvalues, expected, 1e-8)
            peer = [f"{theirs:.3f}", f"{theirs / seconds:.1f}"]
        report(f"{subjects:,}", " x ".join(map(str, within.values())), f"{seconds:.4f}", *peer)
