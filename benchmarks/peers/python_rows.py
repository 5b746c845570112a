"""statsmodels, scipy and pingouin beside anofa."""

import math

import cases
import pingouin
import scipy.stats
import statsmodels.api
import statsmodels.formula.api
from cases import Row, admitted, care, looms, means, mixed, one_way, paired, tests, welch
from statsmodels.stats.multicomp import pairwise_tukeyhsd

import anofa

NAMES = vars(cases) | {
    "exp": math.exp,
    "pg": pingouin,
    "stats": scipy.stats,
    "sm": statsmodels.api,
    "smf": statsmodels.formula.api,
    "anova_lm": statsmodels.api.stats.anova_lm,
    "pairwise_tukeyhsd": pairwise_tukeyhsd,
    "ols": statsmodels.formula.api.ols("breaks ~ wool*tension", looms).fit(),
    "table": care.model.counts,
    "two_by_two": cases.berkeley.groupby(["Gender", "Admit"])["count"].sum().unstack(),
}


def statsmodels_and_scipy():
    glm = "smf.glm('count ~ source + program', landis, family=sm.families.Poisson()).fit()"
    independent = anofa.anofa("count ~ source + program", cases.landis).fit()
    yield Row(f"{glm}.params.sort_index().map(exp)", independent.params.sort_index().map(math.exp))
    yield Row(f"[{glm}.deviance, {glm}.aic]", [independent.deviance, independent.aic])
    yield Row(f"{glm}.bic_llf", independent.bic, "N is the number of cells there")
    yield Row(f"{glm}.fittedvalues.sort_values()", sorted(independent.to_glm().fittedvalues))
    yield Row("ols.params", means.to_ols().params)
    for typ in (1, 2):
        yield Row(
            f"anova_lm(ols, typ={typ})['PR(>F)'][:3]", tests(means.anova_table(typ), "pvalue")
        )
    first = anofa.anova("breaks ~ x + tension", looms).fit().anova_table(1)
    yield Row(
        "anova_lm(smf.ols('breaks ~ x + tension', looms).fit()).F[['x', 'tension']]",
        tests(first, "F"),
        "covariates are moved after factors there",
    )
    third = tests(means.anova_table(3), "F")
    yield Row("anova_lm(ols, typ=3).F[1:4]", third, "Type III depends on the coding there")
    summed = "smf.ols('breaks ~ C(wool, Sum)*C(tension, Sum)', looms).fit()"
    yield Row(f"anova_lm({summed}, typ=3).F[1:4]", third)
    tukey = "pairwise_tukeyhsd(looms.breaks, looms.tension)"
    yield Row(f"{tukey}.pvalues", one_way.posthoc("tension")["pvalue"])
    yield Row(f"-{tukey}.meandiffs", one_way.posthoc("tension")["estimate"])
    yield Row("sm.stats.Table(table).standardized_resids", care.cell_table()["resid_adjusted"])
    pvalues = admitted.association_tests("Gender*Admit")["pvalue"]
    yield Row("stats.chi2_contingency(two_by_two).pvalue", pvalues["Yates"])
    yield Row("stats.chi2_contingency(table).pvalue", care.association_tests()["pvalue"]["Pearson"])
    yield Row("stats.fisher_exact(two_by_two).pvalue", pvalues["Fisher"])


def pingouin_rows():
    two_way = tests(means.anova_table(), "F", "pvalue", "partial_eta2")
    yield Row("pg.anova(looms, 'breaks', ['wool', 'tension'])[['F', 'p_unc', 'np2']][:3]", two_way)
    ancova = anofa.anova("breaks ~ tension + x", looms).fit().anova_table()
    yield Row("pg.ancova(looms, 'breaks', 'tension', 'x').F[:2]", tests(ancova, "F"))
    yield Row(
        "pg.welch_anova(looms, 'breaks', 'tension')[['F', 'ddof2', 'p_unc']]",
        tests(welch.anova_table(), "F", "df_den", "pvalue"),
    )
    tukey, pairs = "pg.pairwise_tukey(looms, 'breaks', 'tension')", one_way.posthoc("tension")
    yield Row(f"{tukey}[['diff', 'p_tukey']]", pairs[["estimate", "pvalue"]])
    yield Row(f"{tukey}.hedges", pairs["cohen_d"], "Hedges' g, on the SD of the two groups there")
    yield Row(
        "pg.pairwise_gameshowell(looms, 'breaks', 'tension')[['df', 'pval']]",
        welch.posthoc("tension")[["df_den", "pvalue"]],
    )
    within = anofa.anova("distance ~ age", cases.growth, subject="id", within="age").fit()
    yield Row(
        "pg.rm_anova(growth, 'distance', 'age', 'id', correction=True)"
        "[['F', 'p_unc', 'p_GG_corr', 'ng2']]",
        within.anova_table()[["F", "pvalue_uncorrected", "pvalue", "generalized_eta2"]],
    )
    yield Row(
        "pg.mixed_anova(growth, 'distance', 'age', 'id', 'sex', correction=True)"
        "[['F', 'p_unc', 'p_GG_corr', 'np2']][1:]",
        mixed.anova_table()[["F", "pvalue_uncorrected", "pvalue", "partial_eta2"]][1:],
    )
    yield Row(
        "pg.pairwise_tests(growth, 'distance', within='age', subject='id').p_unc",
        within.posthoc("age", adjust=None)["pvalue"],
    )
    yield Row(
        "pg.pairwise_tests(looms, 'breaks', between='tension').p_unc",
        one_way.posthoc("tension", adjust=None)["pvalue"],
        "each pair has its own error there",
    )
    independence = "pg.chi2_independence(applicants, 'Gender', 'Admit'{})[2]"
    classical = admitted.association_tests("Gender*Admit")["statistic"]
    yield Row(independence.format("") + ".chi2[0]", classical["Yates"])
    yield Row(
        independence.format(", correction=False") + ".chi2[[0, 2]]", classical[["Pearson", "G"]]
    )
    yield Row(
        independence.format("") + ".cramer[0]",
        admitted.association_measures("Gender*Admit")["estimate"]["cramers_v"],
        "V is from Yates's statistic there",
    )
    mcnemar, ours = "pg.chi2_mcnemar(votes, 'before', 'after')[1]", paired.paired_tests()["pvalue"]
    yield Row(f"{mcnemar}.p_exact", ours["exact McNemar"])
    yield Row(f"{mcnemar}.p_approx", ours["symmetry"], "a continuity correction there")
    yield Row(
        "4 * pg.power_anova(eta_squared=0.25**2 / (1 + 0.25**2), k=4, power=0.8)",
        anofa.power.solve_power_f(f=0.25, k_groups=4, power=0.8),
    )


def answers():
    for row in (*statsmodels_and_scipy(), *pingouin_rows()):
        yield row, eval(row.call, NAMES)
