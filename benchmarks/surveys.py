"""Time a whole design-based table beside the same comparisons through R's survey package.

python benchmarks/surveys.py
"""

import numpy as np
from harness import agree, best_time, has_r, in_r, report

import anofa

FORMULA = "~ race*age*sex*high"
DESIGN = {"weights": "weight", "cluster": "psu", "strata": "stratum"}
# R's quickest way: one svyloglin tabulates the design, and update() fits each distinct model to it.
IN_R = """{
  design <- svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = d)
  full <- svyloglin(~ race*age*sex*high, design)
  fits <- lapply(models, function(m) update(full, as.formula(paste("~", m))))
  compare <- function(i, j) tryCatch(anova(fits[[i]], fits[[j]])$dev$dev, error = function(e) NaN)
  mapply(compare, null, alternative)
}"""


def main():
    rows = anofa.datasets.load("nhanes")

    def fit():
        return anofa.anofa(FORMULA, rows, **DESIGN).fit()

    seconds, table = best_time(lambda: fit().anova_table(2), 20)
    # svyloglin cannot compare a model with the intercept alone, which Total needs.
    pairs = fit().comparisons(2).drop("Total")
    models, places = np.unique(pairs.to_numpy().astype(str), return_inverse=True)
    null, alternative = (", ".join(map(str, side + 1)) for side in places.reshape(-1, 2).T)
    listed = ", ".join(f'"{model}"' for model in models)
    setup = (
        "suppressMessages(library(survey)); d$high <- factor(d$high)\n"
        f"models <- c({listed}); null <- c({null}); alternative <- c({alternative})"
    )
    theirs, statistics = in_r(rows, setup, f"suppressWarnings({IN_R})", 3)
    # One cell is empty, which makes a matrix singular in some of R's comparisons.
    given = ~np.isnan(statistics)
    gap = agree("svyloglin", table["G"].drop("Total")[given], statistics[given], 1e-4)
    report("work", "anofa, s", "R, s", "ratio", "rows that R gives", "largest difference in G")
    report(*["---"] * 6)
    times = f"{seconds:.3g}", f"{theirs:.3g}", f"{theirs / seconds:.3g}"
    report(f"Type II of {FORMULA}", *times, f"{given.sum()} of {len(given)}", f"{gap:.0e}")


if __name__ == "__main__":
    if not has_r():
        raise SystemExit("This needs Rscript, with the survey package.")
    main()
