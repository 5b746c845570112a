"""association_measures: the estimates, and intervals that stay in range."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable, Table2x2

import anofa
from anofa.datasets import load

Z = stats.norm.ppf(0.975)
RANGES = {"cramers_v": (0, 1), "odds_ratio": (0, math.inf), "risk_ratio": (0, math.inf)}


def z_error(row, quantile=Z):
    """Return the standard error behind an interval on the scale of Fisher's z."""
    width = math.atanh(row["upper"]) - math.atanh(row["lower"])
    return width / (2 * quantile) * (1 - row["estimate"] ** 2)


def test_a_2x2_table(fit, notes):
    labels = {"arm": ["control", "treated"], "cured": ["no", "yes"]}
    table = fit([[12, 5], [3, 10]], labels).association_measures()
    # exp(confint(vcd::loddsratio(m)))
    assert table.loc["odds_ratio"].tolist() == approx([8, 1.5222829538, 42.04211828])
    peer = Table2x2([[10, 3], [5, 12]])
    assert table.loc["risk_ratio"].tolist() == approx([peer.riskratio, *peer.riskratio_confint()])
    assert table.loc["gamma", "estimate"] == approx(7 / 9) and "kappa" not in table.index
    assert "cured = yes, in arm = treated against control" in notes(table)


@pytest.mark.parametrize(
    ("counts", "expected"),  # the worked examples of Newcombe (1998)
    [
        ([[32, 48], [14, 56]], [0.2, 0.0524, 0.3339]),
        ([[20, 0], [10, 0]], [0, -0.1611, 0.2775]),
        ([[20, 0], [0, 10]], [1, 0.6791, 1]),
    ],
)
def test_the_risk_difference_has_newcombes_limits(fit, quiet, counts, expected):
    assert fit(counts).association_measures().loc["risk_difference"].tolist() == approx(
        expected, abs=5e-5
    )


def test_an_empty_cell_leaves_one_limit_finite(fit):
    table = fit([[10, 0], [6, 5]]).association_measures()
    # fisher.test(m)$conf.int, whose root is only good to 1e-4
    assert table.loc["odds_ratio"].tolist() == approx([math.inf, 1.04166, math.inf], rel=1e-3)
    assert table.loc["gamma"].tolist() == approx([1, 0.0204, 1], abs=1e-3)
    # At Koopman's limit, Pearson's statistic of the best fit with that ratio is z squared.
    ratio, risk = table.loc["risk_ratio", "lower"], np.linspace(1e-4, 0.5, 500_000)
    likelihood = stats.binom.logpmf(0, 10, risk) + stats.binom.logpmf(5, 11, ratio * risk)
    best = risk[np.nanargmax(likelihood)] * np.array([1, ratio])
    chi2 = (([0, 5] - best * [10, 11]) ** 2 / (best * (1 - best) * [10, 11])).sum()
    assert chi2 == approx(Z**2, rel=1e-4) and table.loc["risk_ratio", "upper"] == math.inf


def test_perfect_agreement_is_not_certain(fit):
    table = fit(np.eye(3) * 8).association_measures()
    assert table["estimate"].to_numpy() == approx(1) and table["upper"].to_numpy() == approx(1)
    assert table["lower"].between(0.4, 0.9).all()


def test_vision_equals_r_and_scipy():
    results = anofa.anofa("count ~ right*left", load("vision")).fit()
    table = results.association_measures()
    # vcd::assocstats, vcdExtra::GKgamma, cor(method = "kendall"), vcd::Kappa
    expected = [
        0.60080628252,
        0.7982326565,
        0.65830689971,
        0.59538882809,
        0.6523804295,
        0.7023342525,
    ]
    assert table["estimate"].drop("somers_d").tolist() == approx(expected)
    assert table.loc["somers_d", "estimate"] == approx(
        stats.somersd(results.model.counts).statistic
    )
    assert z_error(table.loc["kappa"]) == approx(0.0072868511347)


@pytest.mark.parametrize(("shape", "by"), [((3, 4), None), ((3, 3, 2), "C")])
def test_errors_are_those_of_the_delta_method(fit, shape, by):
    counts = np.random.default_rng(0).integers(50, 400, shape) * 100
    table, variances = fit(counts).association_measures(by=by), 0
    for cell in np.ndindex(shape):
        more = counts.copy()
        more[cell] += 1
        change = fit(more).association_measures(by=by)["estimate"] - table["estimate"]
        variances += counts[cell] * change**2
    for name in ("gamma", "tau_b", "somers_d"):
        assert z_error(table.loc[name]) == approx(math.sqrt(variances[name]), rel=1e-3)


def test_cramers_v_inverts_the_noncentral_chi_square(fit):
    counts = [[30, 10, 12], [14, 25, 20], [9, 15, 33]]
    limits = fit(counts).association_measures(level=0.9).loc["cramers_v", ["lower", "upper"]]
    chi2 = stats.chi2_contingency(counts).statistic
    assert stats.ncx2.cdf(chi2, 4, 2 * 168 * limits**2) == approx([0.95, 0.05])


def test_kappa_matches_levels_by_label(fit):
    counts = np.array([[20, 4, 0], [3, 15, 0], [2, 6, 0]])
    labels = {"first": ["a", "b", "c"], "second": ["b", "a"]}
    kappa = fit(counts[:, [1, 0]], labels).association_measures().loc["kappa", "estimate"]
    chance = counts.sum(axis=0) @ counts.sum(axis=1) / 50**2
    assert kappa == approx((35 / 50 - chance) / (1 - chance))
    assert "kappa" not in fit(counts[:, :2]).association_measures().index


def test_pooled_measures(admissions):
    table = admissions.association_measures("Admit*Gender", by="Dept")
    # mantelhaen.test
    assert table.loc["odds_ratio"].tolist() == approx([0.90469683, 0.77190736, 1.06032976])
    peer = StratifiedTable(admissions.model.counts[::-1, ::-1].copy())
    assert table.loc["risk_ratio", "estimate"] == approx(peer.riskratio_pooled)
    assert list(table.index) == ["odds_ratio", "risk_ratio", "risk_difference"]


def test_matched_pairs_have_their_known_variances(fit):
    up, down, both, neither = 15, 6, 9, 10
    pairs = [[[1, 0], [0, 1]]] * up + [[[0, 1], [1, 0]]] * down
    pairs += [[[0, 1], [0, 1]]] * both + [[[1, 0], [1, 0]]] * neither
    table = fit(np.stack(pairs, -1)).association_measures(by="C")
    arms = Z * np.array([0, -1, 1])
    odds = up / down * np.exp(arms * math.sqrt(1 / up + 1 / down))
    ratio = 24 / 15 * np.exp(arms * math.sqrt((up + down) / (24 * 15)))
    difference = 9 / 40 + arms * math.sqrt(up + down - 9**2 / 40) / 40
    assert table.to_numpy() == approx(np.array([odds, ratio, difference]))


def test_pairs_that_all_change_one_way_have_wilsons_limit(fit):
    table = fit(np.stack([[[1, 0], [0, 1]]] * 8, -1)).association_measures(by="C")
    assert table.loc["odds_ratio"].tolist() == approx([math.inf, 8 / Z**2, math.inf])


@given(
    arrays(int, st.tuples(*[st.integers(2, 3)] * 3), elements=st.sampled_from([0, 0, 1, 2, 9])),
    st.sampled_from([None, "C"]),
    st.sampled_from([1, 0.3, 1e6]),
)
def test_limits_hold_the_estimate_and_stay_in_range(quiet, counts, by, scale):
    assume(counts.any())
    table = anofa.ANOFA(counts * scale).fit().association_measures("A*B", by)
    for name, (estimate, lower, upper) in table.dropna(subset="estimate").iterrows():
        least, most = RANGES.get(name, (-1, 1))
        assert least <= lower <= estimate <= upper <= most
        assert lower < upper or name == "cramers_v"


def test_robust_takes_the_exact_odds_ratio_and_no_narrower_limits(fit):
    counts = [[12, 5], [3, 10]]
    plain, robust = (fit(counts, robust=flag).association_measures() for flag in (False, True))
    exact = stats.contingency.odds_ratio(counts).confidence_interval()
    assert robust.loc["odds_ratio"].tolist() == approx([8, *exact])
    assert (robust["lower"] <= plain["lower"]).all() and (robust["upper"] >= plain["upper"]).all()


def test_a_survey_equals_r(nhanes):
    results, t = nhanes("~ sex*high*old"), stats.t.ppf(0.975, 16)
    arms, table = t * np.array([0, -1, 1]), results.association_measures("sex*high")
    # svyglm(high ~ sex) with the logit, log and identity links
    assert np.log(table.loc["odds_ratio"]).tolist() == approx(-0.225556454 + arms * 0.0771800976)
    assert np.log(table.loc["risk_ratio"]).tolist() == approx(-0.200390437 + arms * 0.068859926)
    assert table.loc["risk_difference"].tolist() == approx(-0.02234878151 + arms * 0.00748303949)
    kappa = results.association_measures("old*high").loc["kappa"]  # svykappa
    assert [kappa["estimate"], z_error(kappa, t)] == approx([0.11525388214, 0.011424927547])
    # svycontrast of the log of Mantel and Haenszel's formula
    pooled = results.association_measures("sex*high", by="old").loc["odds_ratio"]
    assert np.log(pooled).tolist() == approx(-0.20431649444 + arms * 0.084708908517)


def test_copies_of_a_row_do_not_narrow_the_limits_of_an_empty_cell(fit, copied):
    counts = [[100, 0], [90, 12]]
    clustered, plain = copied(counts).association_measures(), fit(counts).association_measures()
    names = ["cramers_v", "tau_b", "kappa", "risk_ratio", "risk_difference"]
    assert clustered.loc[names].to_numpy() == approx(plain.loc[names].to_numpy(), rel=0.03)


def test_a_bad_level_is_refused(job):
    with pytest.raises(anofa.OptionError, match="level must be"):
        job.association_measures(level=95)
