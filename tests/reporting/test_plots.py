import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import anofa
from anofa.datasets import load

MODELS = [
    lambda: anofa.anofa("count ~ softness*preference*user*temperature", load("detergent")),
    lambda: anofa.anofa("count ~ source*program", load("landis"), family="pearson"),
    lambda: anofa.anopa("y ~ time*group", load("simulated_mixed"), subject="id"),
    lambda: anofa.anova("breaks ~ tension*wool", load("warpbreaks")),
    lambda: anofa.anova("s ~ ses", load("dyslexia"), family="binomial", trials="n"),
]


def texts(ax):
    figure = np.ravel(ax)[0].figure
    figure.canvas.draw()
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def words(ax):
    return " ".join(" ".join(text.get_text() for text in texts(ax)).split())


def plotted(ax, kind):
    series = []
    for container in ax.containers:
        if kind == "bar" and hasattr(container, "patches"):
            heights, bars = [patch.get_height() for patch in container], container.errorbar
        elif kind != "bar":
            heights, bars = container[0].get_ydata(), container
        else:
            continue
        series.append(np.c_[heights, np.array(bars[2][0].get_segments())[:, :, 1]])
    return np.array(series, dtype=float)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["line", "point", "bar"])
def test_the_plotted_numbers_are_the_estimates(model, kind):
    results, settings = model().fit(), dict(matplotlib.rcParams)
    axes = results.plot(kind=kind)
    drawn = np.array([plotted(ax, kind) for ax in np.ravel(axes)]).transpose(2, 1, 0, 3)
    assert_allclose(drawn.reshape(-1, 3), results.estimates(adjust="difference").iloc[:, :3])
    assert "Error bars: difference-adjusted 95%" in words(axes)
    assert dict(matplotlib.rcParams) == settings


def test_given_axes_are_drawn_on(detergent):
    _, (left, right) = plt.subplots(1, 2)
    assert detergent.plot("preference*user", left, adjust="none", level=0.9) is left
    assert_allclose(plotted(left, "line")[0], detergent.estimates("user*preference", 0.9)[:2])
    assert detergent.plot("softness*user*temperature", right)[0, 0] is right
    assert len(plt.get_fignums()) == 1
    with pytest.raises(anofa.OptionError, match="4 panels"):
        detergent.plot(ax=[left, right])


def test_proportions_are_on_an_arcsine_axis():
    scale = MODELS[2]().fit().plot().yaxis.get_transform()
    assert_allclose(scale.transform([0.25, 0.5]), [np.pi / 6, np.pi / 4])


def test_labels_are_never_read_as_mathematics():
    data = {
        "$a^$": [r"$\bad{$", "_low"] * 2,
        "_g": ["$1-$2", "$1-$2", "_x", "_x"],
        "n": [5, 9, 30, 4],
    }
    results = anofa.anofa("n ~ Q('$a^$')*_g", data).fit()
    for draw in (results.plot, results.plot_mosaic, results.plot_lattice, results.plot_power):
        assert all(not text.get_parse_math() for text in texts(draw()) if "$" in text.get_text())
    assert "_x" in words(results.plot())


def test_mosaic_tiles_have_the_counts_as_areas_and_the_residuals_as_shades(landis, admissions):
    areas = np.array(
        [tile.get_width() * tile.get_height() for tile in landis.plot_mosaic().patches]
    )
    counts = landis.model.counts.ravel()
    assert_allclose(areas / areas.sum(), counts / counts.sum())
    tiles = admissions.plot_mosaic(null="Admit*Dept + Gender*Dept").patches
    residuals = admissions.cell_table("Admit*Dept + Gender*Dept")["resid_pearson"]
    shaded = [len(set(tile.get_facecolor()[:3])) > 1 for tile in tiles]
    assert shaded == (residuals.abs() > 2).tolist()
    assert "G(1) = 93.4" in words(admissions.plot_mosaic("Admit*Gender"))


@pytest.mark.parametrize("model", MODELS)
def test_the_lattice_shows_each_statistic(model):
    results = model().fit()
    shown, table = words(results.plot_lattice()), results.anova_table()
    column = next(name for name in ("F_corrected", "G_corrected", "F", "G", "chi2") if name in table)
    assert all(
        f"= {value:.1f} p" in shown
        for value in table[column][table["pvalue"].notna()].drop("Total", errors="ignore")
    )


def test_power_curves(landis):
    line = landis.plot_power([100, 400], terms="source:program").lines[0]
    assert_allclose(line.get_ydata(), landis.power([100, 400])["power"][2::3])
    line = anofa.power.plot_curves(v=[0.15, 0.3], k_groups=4, nobs=[100, 161.52]).lines[0]
    assert_allclose(line.get_ydata(), [0.5723, 0.8], atol=1e-4)


def test_residual_and_qq_plots_are_those_of_ols(warpbreaks):
    results = anofa.anova("breaks ~ wool + tension", warpbreaks[4:]).fit()
    ols = results.to_ols()
    points = results.plot_residuals().collections[0].get_offsets()
    assert_allclose(points, np.c_[ols.fittedvalues, ols.resid])
    points = results.plot_qq().collections[0].get_offsets()
    assert_allclose(points[:, 1], np.sort(ols.get_influence().resid_studentized_internal))
