"""R's stats, car, emmeans, afex, vcd and survey beside anofa."""

import subprocess
import tempfile
from pathlib import Path

import cases
import pandas as pd
from cases import Row, admitted, care, looms, means, mixed, one_way, paired, tests, welch

import anofa

SETUP = """
invisible(Sys.setlocale("LC_COLLATE", "C"))
for (package in c("car", "emmeans", "afex", "survey", "vcd"))
    suppressMessages(library(package, character.only = TRUE))
for (file in Sys.glob("*.csv"))
    assign(sub(".csv", "", file), read.csv(file, stringsAsFactors = TRUE))
options(contrasts = c("contr.sum", "contr.poly"))
set.seed(0)
strata <- xtabs(count ~ Gender + Admit + Dept, berkeley)
two_by_two <- xtabs(count ~ Gender + Admit, berkeley)
care <- xtabs(count ~ source + program, landis)
loglinear <- glm(count ~ Gender*Admit*Dept, poisson, berkeley)
counts <- glm(breaks ~ wool*tension, poisson, looms)
means <- aov(breaks ~ wool*tension, looms)
mixed <- aov_ez("id", "distance", growth, between = "sex", within = "age")
design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = nhanes, nest = TRUE)
logistic <- svyglm(high ~ sex + race, design, family = quasibinomial)
mosaic_residuals <- function(table) {
    shaded <- NULL
    mosaic(table, legend = FALSE, gp = function(residuals) { shaded <<- residuals; gpar() })
    shaded
}
svyloglin_pair <- function(null, alternative) {
    first <- svyloglin(null, design)
    anova(first, update(first, alternative))
}
"""
ITERATED = 1e-4  # glm stops when its deviance settles, and takes its weights from the step before
PTUKEY = 1e-4  # R's studentized range loses digits in the far tail
MVT = 1e-3  # the multivariate t is integrated at random


def tables():
    model = anofa.anofa("count ~ Gender*Dept + Admit*Dept", cases.berkeley).fit()
    yield Row("loglin(strata, list(c(1, 3), 2:3), print = FALSE)$lrt", model.deviance)
    sparse = anofa.anofa("count ~ (Class + Sex + Age + Survived)**2", cases.titanic).fit()
    yield Row(
        "loglin(xtabs(count ~ ., titanic), combn(4, 2, simplify = FALSE), print = FALSE)$df",
        sparse.df_resid,
        "cells that are fitted at zero count there",
    )
    first = tests(admitted.anova_table(1), "pvalue")
    yield Row("anova(loglinear, test = 'Chisq')[-1, 5]", first, tolerance=ITERATED)
    for typ in (2, 3):
        yield Row(f"Anova(loglinear, type = {typ})[, 1]", tests(admitted.anova_table(typ), "G"))
    formula = "count ~ softness*preference*user*temperature"
    chosen = anofa.anofa(formula, cases.detergent).fit().select("aic").results
    yield Row(f"AIC(step(glm({formula}, poisson, detergent), trace = 0))", chosen.aic)
    pvalues = admitted.association_tests("Gender*Admit")["pvalue"]
    yield Row("chisq.test(two_by_two)$p.value", pvalues["Yates"])
    yield Row("chisq.test(two_by_two, correct = FALSE)$p.value", pvalues["Pearson"])
    yield Row("t(chisq.test(care)$stdres)", care.cell_table()["resid_adjusted"])
    shares = {"program": {"BM": 0.1, "CBH": 0.3, "PBH": 0.6}}
    fit = anofa.anofa("count ~ program", cases.landis, family="pearson", margins=shares).fit()
    yield Row(
        "chisq.test(colSums(care), p = c(.1, .3, .6))$p.value", fit.anova_table()["pvalue"][:1]
    )
    yield Row("fisher.test(two_by_two)$p.value", pvalues["Fisher"])
    odds = admitted.association_measures("Gender*Admit").loc["odds_ratio"]
    yield Row("fisher.test(two_by_two)$estimate", odds["estimate"], "conditional there")
    symmetry = paired.paired_tests()["pvalue"]["symmetry"]
    yield Row("mcnemar.test(table(votes), correct = FALSE)$p.value", symmetry)
    yield Row("mcnemar.test(table(votes))$p.value", symmetry, "a continuity correction there")
    pooled = admitted.association_tests("Gender*Admit", by="Dept")["statistic"]
    yield Row("mantelhaen.test(strata, correct = FALSE)$statistic", pooled["Mantel-Haenszel"])
    yield Row(
        "mantelhaen.test(strata)$statistic",
        pooled["Mantel-Haenszel"],
        "a continuity correction there",
    )
    yield Row(
        "with(mantelhaen.test(strata), c(estimate, conf.int))",
        admitted.association_measures("Gender*Admit", by="Dept").loc["odds_ratio"],
    )


def vcd():
    statistics = care.association_tests()["statistic"]
    cramer = care.association_measures()["estimate"]["cramers_v"]
    yield Row(
        "with(assocstats(care), c(chisq_tests[, 1], cramer))",
        [statistics["G"], statistics["Pearson"], cramer],
    )
    yield Row(
        "with(list(r = oddsratio(strata, log = FALSE)), t(cbind(coef(r), confint(r))))",
        admitted.odds_ratios("Gender*Admit", by="Dept")[["estimate", "lower", "upper"]],
    )
    empty = anofa.ANOFA([[8, 0], [3, 7]]).fit().odds_ratios()
    yield Row(
        "confint(oddsratio(rbind(c(8, 0), c(3, 7)), log = FALSE))[1]",
        empty["lower"],
        "0.5 is added to the cells there",
    )
    kappa = (
        anofa.anofa("count ~ right*left", cases.vision).fit().association_measures().loc["kappa"]
    )
    theirs = "Kappa(xtabs(count ~ right + left, vision))"
    yield Row(f"{theirs}$Unweighted[1]", kappa["estimate"])
    yield Row(f"confint({theirs})[1, ]", kappa[["lower", "upper"]], "limits on Fisher's z here")
    yield Row(
        "woolf_test(strata)$statistic",
        admitted.association_tests("Gender*Admit", by="Dept")["statistic"]["Breslow-Day"],
        "Woolf's test there, Breslow and Day's here",
    )
    yield Row("t(mosaic_residuals(care))", care.cell_table()["resid_pearson"])


def linear_models():
    yield Row("summary(means)[[1]][1:3, 5]", tests(means.anova_table(1), "pvalue"))
    yield Row("Anova(means)[1:3, 4]", tests(means.anova_table(), "pvalue"))
    yield Row("Anova(means, type = 3)[2:4, 4]", tests(means.anova_table(3), "pvalue"))
    yield Row(
        "unlist(lapply(summary(aov(distance ~ sex*age + Error(id/age), growth)),"
        " function(stratum) na.omit(stratum[[1]][, 5])))",
        mixed.anova_table()["pvalue_uncorrected"],
    )
    tukey, pairs = "TukeyHSD(aov(breaks ~ tension, looms))$tension", one_way.posthoc("tension")
    yield Row(f"c(-{tukey}[, 1], {tukey}[, 4])", pairs[["estimate", "pvalue"]].T)
    pairs = means.posthoc("tension")
    yield Row("TukeyHSD(means)$tension[, 4]", pairs["pvalue"], "not marginal means there")
    yield Row("oneway.test(breaks ~ tension, looms)$p.value", tests(welch.anova_table(), "pvalue"))
    robust = anofa.anova("breaks ~ tension + x", looms).fit(robust=True).anova_table()
    yield Row(
        "Anova(lm(breaks ~ tension + x, looms), white.adjust = 'hc3')$F[1:2]", tests(robust, "F")
    )
    checks = means.assumptions()["pvalue"]
    yield Row("leveneTest(breaks ~ wool*tension, looms)[1, 3]", checks["Levene"])
    yield Row("shapiro.test(residuals(means))$p.value", checks["Shapiro-Wilk"])


def emmeans():
    yield Row(
        "t(summary(emmeans(means, ~ tension))[c('emmean', 'lower.CL', 'upper.CL')])",
        means.estimates("tension")[["estimate", "lower", "upper"]],
    )
    pairs = "summary(pairs(emmeans({}, ~ tension | wool), adjust = '{}'))$p.value"
    yield Row(pairs.format("means", "tukey"), means.posthoc("tension", by="wool")["pvalue"])
    holm = means.posthoc("tension", by="wool", adjust="holm")["pvalue"]
    yield Row(pairs.format("means", "holm"), holm, "within each wool there, over all rows here")
    counts = anofa.anova("breaks ~ wool*tension", looms, family="poisson").fit()
    ratios = counts.posthoc("tension", by="wool")["pvalue"]
    yield Row(pairs.format("counts", "tukey"), ratios, "Wald tests there, likelihood ratios here")
    dunnett = "summary(contrast(emmeans(means, ~ tension), 'trt.vs.ctrl'{}))$p.value"
    ours = means.posthoc("tension", control="H")["pvalue"]
    yield Row(dunnett.format(", adjust = 'mvt'"), ours, tolerance=MVT)
    yield Row(dunnett.format(""), ours, "an approximation to Dunnett's method there")
    slices = means.simple_effects("tension", by="wool")["F"]
    # joint_tests rounds F to three decimals.
    yield Row("joint_tests(means, by = 'wool')$F.ratio", slices.round(3))
    slopes = anofa.anova("breaks ~ wool*x", looms).fit().slopes("x", by="wool")
    yield Row(
        "t(summary(emtrends(lm(breaks ~ wool*x, looms), ~ wool, 'x'))[2:3])",
        slopes[["estimate", "se"]],
    )


def afex():
    columns = "[c('F', 'ges', 'Pr(>F)')]"
    ours = ["F", "generalized_eta2", "pvalue"]
    yield Row(f"t(anova(mixed){columns})", mixed.anova_table(3)[ours])
    yield Row("anova(mixed)$F", mixed.anova_table()["F"], "Type III there, Type II here")
    second = "aov_car(distance ~ sex + Error(id/age), growth, type = 2)"
    yield Row(f"t(anova({second}){columns})", mixed.anova_table()[ours])
    yield Row("anova(mixed, correction = 'HF')[, 6]", mixed.anova_table(3)["pvalue_hf"])
    mauchly = mixed.assumptions().loc["Mauchly: age", ["statistic", "pvalue"]]
    yield Row("summary(mixed)$sphericity.tests[1, ]", mauchly)
    yield Row(
        "summary(pairs(emmeans(mixed, ~ age)))$p.value",
        mixed.posthoc("age")["pvalue"],
        tolerance=PTUKEY,
    )
    slices, joint = mixed.simple_effects("age", by="sex"), "joint_tests(mixed, by = 'sex')"
    yield Row(f"{joint}$F.ratio", slices["F"].round(3))
    yield Row(f"{joint}$p.value", slices["pvalue"], "Hotelling's test here")


def survey():
    design = {"data": cases.nhanes, "weights": "weight", "cluster": "psu", "strata": "stratum"}
    table = anofa.anofa("~ race*high", **design).fit()
    yield Row(
        "with(svychisq(~ race + high, design), c(statistic, parameter, p.value))",
        table.association_tests().loc["Pearson", ["F", "df_num", "df_den", "pvalue"]],
    )
    saturated = "svyloglin_pair(~ race + high, ~ .^2)"
    row = table.anova_table().loc["race:high"]
    yield Row(
        f"with({saturated}, c(dev$dev, mean(a)))", row[["G", "design_effect"]], tolerance=ITERATED
    )
    yield Row(f"{saturated}$dev$p[3]", row["pvalue"], "fewer df there, for a term of several df")
    single = anofa.anofa("~ sex*high", **design).fit().anova_table()["pvalue"]["sex:high"]
    yield Row("svyloglin_pair(~ sex + high, ~ .^2)$dev$p[3]", single, tolerance=ITERATED)
    inner = "svyloglin_pair(~ age*sex + age*high, ~ . + sex:high)"
    row = anofa.anofa("~ age*sex*high", **design).fit().anova_table(2).loc["sex:high"]
    yield Row(f"{inner}$dev$dev", row["G"], tolerance=ITERATED)
    yield Row(f"{inner}$a", row["design_effect"], "observed proportions there, fitted ones here")
    logistic = anofa.anova("high ~ sex + race", family="binomial", **design).fit()
    row, test = logistic.anova_table().loc["race"], "regTermTest(logistic, ~ race, method = 'LRT')"
    yield Row(f"with({test}, chisq / sum(lambda))", row["F"], tolerance=ITERATED)
    yield Row(f"{test}$p", row["pvalue"], "the residual df, and a saddlepoint, there")
    yield Row("regTermTest(logistic, ~ race)$p", row["pvalue"], "a Wald test there")
    shares = anofa.anova("high ~ race", **design).fit().estimates("race")
    by_race = "svyby(~ high, ~ race, design, svymean)"
    yield Row(f"t({by_race}[2:3])", shares[["estimate", "se"]])
    yield Row(f"t(confint({by_race}, df = degf(design)))", shares[["lower", "upper"]])
    yield Row(f"confint({by_race})[, 1]", shares["lower"], "normal limits there, t here")
    women = cases.nhanes["weight"].where(cases.nhanes["sex"] == "female", 0)
    part = anofa.anofa("~ race*high", **design | {"weights": women}).fit().association_tests()
    yield Row(
        "svychisq(~ race + high, subset(design, sex == 'female'))$p.value",
        part["pvalue"]["Pearson"],
    )


def answers():
    rows = [row for group in (tables, vcd, linear_models, emmeans, afex, survey) for row in group()]
    lines = [
        f'cat(sprintf("%.15g", {row.call}), "\\n", file = "answers", append = TRUE)' for row in rows
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in vars(cases).items():
            if isinstance(frame, pd.DataFrame):
                frame.to_csv(Path(folder, f"{name}.csv"), index=False)
        Path(folder, "run.R").write_text("\n".join([SETUP, *lines]))
        run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        if run.returncode:
            raise RuntimeError(run.stderr)
        numbers = [line.split() for line in Path(folder, "answers").read_text().splitlines()]
    return zip(rows, numbers, strict=True)
