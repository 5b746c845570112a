"""Read the words and the numbers back from a figure."""

import itertools

import numpy as np
from matplotlib.text import Text


def texts(ax):
    """Return every text that is drawn."""
    figure = np.ravel(ax)[0].figure
    figure.draw_without_rendering()
    hidden = set()
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            low, high = sorted(axis.get_view_interval())
            shown = [t for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
            kept = {axis.label, *(tick.label1 for tick in shown)} if panel.axison else set()
            hidden |= set(axis.findobj(Text)) - kept
    found = figure.findobj(Text)
    return [text for text in found if text.get_visible() and text.get_text() and text not in hidden]


def words(ax):
    return " ".join(" ".join(text.get_text() for text in texts(ax)).split())


def assert_legible(ax):
    """Every text lies inside the figure, and clear of every other."""
    boxes = {text: text.get_window_extent().padded(-0.5) for text in texts(ax)}
    page = np.ravel(ax)[0].figure.bbox
    for text, box in boxes.items():
        assert page.contains(*box.min) and page.contains(*box.max), text
    for one, other in itertools.combinations(boxes, 2):
        assert not boxes[one].overlaps(boxes[other]), (one, other)


def plotted(ax, kind="line"):
    """Return the estimate and the limits of each point of each series."""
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
