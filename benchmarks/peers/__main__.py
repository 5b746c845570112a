"""Run each R and Python row of docs/coming-from.md beside anofa.

    python benchmarks/peers [r] [python]

The R rows need Rscript with car, emmeans, afex, survey and vcd; the Python rows need pingouin.
A row says whether the two should agree or differ, and the run fails if they do not.
"""

import importlib
import sys

import numpy as np


def holds(row, theirs):
    """Print one comparison, and say whether it came out as the manual says."""
    ours, theirs = (np.asarray(x, dtype=float).ravel() for x in (row.ours, theirs))
    if ours.shape != theirs.shape or not np.isfinite([ours, theirs]).all():
        print(f"FAILED   {row.call}\n    there {theirs}\n    here  {ours}")
        return False
    agree = np.allclose(ours, theirs, rtol=row.tolerance, atol=0)
    as_expected = agree != bool(row.difference)
    verdict = "agrees" if agree else "differs"
    print(f"{verdict if as_expected else 'FAILED':8} {row.call}")
    if row.difference or not agree:
        print(f"    {row.difference}\n    there {theirs}\n    here  {ours}")
    return as_expected


if __name__ == "__main__":
    np.set_printoptions(linewidth=200, formatter={"float": "{:.5g}".format})
    outcomes = []
    for language in sys.argv[1:] or ["r", "python"]:
        for row, theirs in importlib.import_module(f"{language}_rows").answers():
            outcomes.append(holds(row, theirs))
    print(f"{sum(outcomes)} of {len(outcomes)} comparisons came out as the manual says.")
    sys.exit(not all(outcomes))
