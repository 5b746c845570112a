import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reporting.figures import words
from scipy.stats.contingency import expected_freq

import anofa
from anofa.datasets import load


def shaded(ax):
    return [len(set(tile.get_facecolor()[:3])) > 1 for tile in ax.patches]


def title(results, *factors, **options):
    ax = results.plot_mosaic(*factors, ax=plt.subplots(figsize=(12, 6))[1], **options)
    return ax.get_title()


def test_tiles_have_the_counts_as_areas(landis):
    tiles, counts = landis.plot_mosaic().patches, landis.model.counts.ravel()
    areas = np.array([tile.get_width() * tile.get_height() for tile in tiles])
    assert_allclose(areas / areas.sum(), counts / counts.sum())


def test_a_saturated_fit_is_shaded_against_independence(admissions):
    counts = admissions.model.counts
    residuals = (counts - expected_freq(counts)) / np.sqrt(expected_freq(counts))
    assert shaded(admissions.plot_mosaic()) == (np.abs(residuals) > 2).ravel().tolist()


def test_a_named_model_shades_it(admissions):
    null = "Admit*Dept + Gender*Dept"
    residuals = admissions.cell_table(null)["resid_pearson"]
    assert shaded(admissions.plot_mosaic(null=null)) == (residuals.abs() > 2).tolist()


def test_a_heat_map_has_each_count_and_shade_in_its_place(admissions):
    ax = admissions.plot_mosaic("Dept*Gender*Admit", kind="heatmap")
    counts = admissions.model.counts.transpose(2, 0, 1)
    assert [int(text.get_text()) for text in ax.texts] == counts.ravel().tolist()
    assert ax.get_yticklabels()[1].get_text() == "A, Rejected"
    residuals = (counts - expected_freq(counts)) / np.sqrt(expected_freq(counts))
    assert shaded(ax) == (np.abs(residuals) > 2).ravel().tolist()


def test_one_factor_gets_bars_beside_its_expected_counts():
    data = {"A": ["10", "2"], "n": [30, 10]}
    ax = anofa.anofa("n ~ A", data, margins={"10": 1, "2": 3}).fit().plot_mosaic()
    assert [bar.get_height() for bar in ax.patches] == [10, 30]
    assert_allclose([dash[0, 1] for dash in ax.collections[0].get_segments()], [30, 10])
    assert "Goodness of fit" in words(ax)


SMALL = {"A": list("aabb"), "B": list("xyxy"), "n": [9, 3, 4, 8]}


@pytest.mark.parametrize(
    ("formula", "building", "fitting", "row", "column"),
    [
        ("n ~ A*B", {}, {}, "A:B", "G_corrected"),
        ("n ~ A*B", {}, {"correction": "bartlett"}, "A:B", "G_corrected"),
        ("n ~ A*B", {}, {"robust": True, "draws": 199}, "A:B", "G_corrected"),
        ("n ~ A*B", {"margins": {"A": "observed"}}, {}, "A:B", "G_corrected"),
        ("n ~ A*B", {"family": "pearson"}, {}, "A:B", "chi2"),
        ("n ~ A + B", {}, {}, "Residual", "G"),
        ("n ~ A + B", {"family": "pearson"}, {}, "Residual", "chi2"),
        ("n ~ B", {"margins": {"x": 1, "y": 2}}, {}, "B", "G_corrected"),
    ],
)
def test_the_title_and_the_lattice_show_the_tables_test(formula, building, fitting, row, column):
    results = anofa.anofa(formula, SMALL, **building).fit(**fitting)
    statistic, pvalue = results.anova_table().loc[row, [column, "pvalue"]]
    shown, p = f"= {statistic:.1f}", f"p = {f'{pvalue:.3f}'[1:]}"
    assert f"{shown}, " in title(results) and title(results).endswith(p)
    if row != "Residual":
        boxes = [text.get_text() for text in results.plot_lattice(ax=plt.subplots()[1]).texts]
        assert boxes[-1].endswith(f"{shown}\n{p}")


def test_a_margin_shows_the_marginal_test_and_says_so(detergent):
    row = detergent.anova_table("marginal").loc["preference:temperature"]
    assert title(detergent, "temperature*preference").splitlines() == [
        "Shaded against independence; summed over softness and user",
        f"Marginal test of temperature × preference: corrected G(1) = {row.G_corrected:.1f}, "
        f"p = {f'{row.pvalue:.3f}'[1:]}",
    ]


def test_a_design_gives_its_f_and_scales_the_residuals():
    results = anofa.anofa("~ group*y", load("simulated_mixed"), cluster="id").fit()
    ax, row = results.plot_mosaic(), results.anova_table().loc["group:y"]
    assert f"Rao–Scott F(1, 66) = {row.F:.1f}" in ax.get_title() and "design effect" in words(ax)


def test_bad_arguments_are_refused(admissions):
    with pytest.raises(anofa.OptionError, match="not in the plot"):
        admissions.plot_mosaic("Admit*Gender", null="Dept")
    with pytest.raises(anofa.OptionError, match="Did you mean 'heatmap'"):
        admissions.plot_mosaic(kind="heat map")
