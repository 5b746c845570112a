"""In every figure, labels stay whole, inside and apart, and are never read as mathematics."""

import itertools

import numpy as np
import pandas as pd
import pytest
from reporting.figures import assert_legible, texts, words

import anofa
from anofa.datasets import load


def fit_of(shape, joint=" "):
    """A table with very uneven margins, and labels of about 25 characters."""
    rng = np.random.default_rng(sum(shape))
    names = ["Occupation of the respondent", "Region", "Year"][: len(shape)]
    levels = [
        [joint.join(["Administrative", name[:6], str(i + 1)]) for i in range(size)]
        for name, size in zip(names, shape, strict=True)
    ]
    data = pd.DataFrame(itertools.product(*levels), columns=names)
    sizes = np.repeat(rng.gamma(1.5, 1, shape[0]), np.prod(shape[1:], dtype=int))
    data["n"] = 1 + rng.poisson(sizes * rng.gamma(3, 8, len(data)))
    formula = "n ~ " + "*".join(f"Q({name!r})" for name in names)
    return anofa.anofa(formula, data).fit(), list(itertools.chain(*levels))


@pytest.mark.parametrize("figure", ["plot", "plot_mosaic"])
@pytest.mark.parametrize(
    ("shape", "joint"), [((18, 11), " "), ((18, 4), " "), ((4, 5, 2), "_"), ((25,), " ")]
)
def test_many_long_labels(figure, shape, joint):
    results, levels = fit_of(shape, joint)
    axes = getattr(results, figure)()
    assert_legible(axes)
    shown = words(axes)
    assert all(level in shown for level in levels)
    panels = np.ravel(axes)
    area = sum(panel.bbox.width * panel.bbox.height for panel in panels)
    assert area > np.prod(panels[0].figure.bbox.size) / 4


def test_a_mosaic_keeps_each_label_by_its_row():
    ax = fit_of((18, 4))[0].plot_mosaic()
    for label, tile in zip(ax.texts[-24:-6], ax.patches[::4], strict=True):
        middle = tile.get_y() + tile.get_height() / 2
        assert abs(label.get_position()[1] - middle) * ax.bbox.height / ax.figure.dpi < 0.2


@pytest.mark.parametrize("figure", ["plot", "plot_mosaic", "plot_lattice", "plot_power"])
def test_a_table_with_empty_cells(figure):
    results = anofa.anofa("count ~ (Class + Sex + Age + Survived)**2", load("titanic")).fit()
    assert_legible(getattr(results, figure)())


def test_labels_are_never_read_as_mathematics():
    data = {
        "$a^$": [r"$\bad{$", "_low"] * 2,
        "_g": ["$1-$2", "$1-$2", "_x", "_x"],
        "n": [5, 9, 30, 4],
    }
    results = anofa.anofa("n ~ Q('$a^$')*_g", data).fit()
    figures = [results.plot(), results.plot_lattice(), results.plot_power([50, 100])]
    figures += [results.plot_mosaic(), results.plot_mosaic(kind="heatmap")]
    for ax in [*figures, results.plot_mosaic("$a^$")]:
        assert all(not text.get_parse_math() for text in texts(ax) if "$" in text.get_text())
    assert "_x" in words(figures[0])


def test_figures_show_no_code(coded):
    for ax in (coded.plot(), coded.plot_lattice(), coded.plot_power([50, 100])):
        assert "Sex at birth" in words(ax) and not any(c in words(ax) for c in ("C(", "Q(", "np."))
