"""to_ols() and to_glm() against statsmodels' own formula fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm

import anofa


@pytest.fixture
def data(pupils):
    pupils.index = [f"p{i}" for i in pupils.index]
    pupils.loc["p3", "y"] = np.nan
    return pupils


@pytest.mark.parametrize("right", ["arm*np.log(x)", "C(region, Sum) + bs(w, df=4) + sex", "1"])
def test_ols_predicts_keeps_the_index_and_survives_pickling(data, right):
    theirs = smf.ols(f"y ~ {right}", data.dropna()).fit()
    fresh = anofa.anova(f"y ~ {right}", data).fit().to_ols()
    new = data[5:9].assign(x=[3.0, np.nan, 11, 20], arm=["c", "a", "a", None])
    for ours in (fresh, pickle.loads(pickle.dumps(fresh))):
        pd.testing.assert_series_equal(ours.params, theirs.params)
        pd.testing.assert_series_equal(ours.resid, theirs.resid)
        pd.testing.assert_series_equal(ours.predict(new), theirs.predict(new))
        assert_allclose(*(fit.get_prediction(data[:4]).conf_int() for fit in (ours, theirs)))
        assert_allclose(anova_lm(ours), anova_lm(theirs))


@pytest.mark.filterwarnings("ignore:Using dict data")
def test_new_data_may_be_one_row_or_have_other_categories(data):
    ols = anofa.anova("y ~ factor(arm) + poly(x, 2)", data).fit().to_ols()
    row = data.iloc[[12]]
    for new in (row, row.astype({"arm": "category"}), row.iloc[0].to_dict(), row.to_dict("list")):
        assert_allclose(ols.predict(new), ols.fittedvalues[row.index])
    assert "OLS Regression Results" in str(ols.summary())
    with pytest.raises(Exception, match="'z'"):
        ols.predict(row.assign(arm="z"))


def test_a_quasi_glm_uses_t(data):
    results = anofa.anova("k ~ arm + x", data, family="quasipoisson", exposure="t").fit()
    ours = pickle.loads(pickle.dumps(results.to_glm()))
    model = smf.glm("k ~ arm + x", data, family=sm.families.Poisson(), exposure=data.t)
    theirs = model.fit(scale="X2", use_t=True)
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-4)
    pd.testing.assert_series_equal(ours.predict(data[:3]), theirs.predict(data[:3]))
