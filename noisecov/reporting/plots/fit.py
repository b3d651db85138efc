"""The figures against their initial values, and how the fit reached them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from noisecov.reporting.plots.canvas import AFTER, BEFORE, INK, REFERENCE, decades, label, legend, plain
from noisecov.reporting.rows import axis_groups

Row = tuple[str, dict[str, Any], int]


def figure_rows(result: dict[str, Any]) -> list[Row]:
    """The table's rows: a label, the source's entry and an axis."""
    return [(text, entry, k) for name, entry in result["noise"].items() for text, k in axis_groups(name, entry).items()]


def figures(rows: list[Row], axes: Axes) -> None:
    axes.set_xscale("log")
    for y, (_, entry, k) in enumerate(rows):
        initial, std, truth = entry["initial"][k], entry["std"][k], entry["truth"] and entry["truth"][k]
        if initial:
            axes.plot(initial, y, "o", color=BEFORE, fillstyle="none", markersize=5.5, label="before")
        if entry["undetermined"][k]:
            if entry["at_most"][k]:
                axes.plot(entry["at_most"][k], y, "<", color=REFERENCE, markersize=6, label="at most")
        elif std:
            if initial:
                axes.plot([initial, std], [y, y], color="#cfd5dc", linewidth=1, zorder=1)
            if entry["low"][k]:
                axes.plot([entry["low"][k], entry["high"][k]], [y, y], "|-", color=AFTER, markersize=8)
            axes.plot(std, y, "o", color=AFTER, markersize=3.5, label="after")
        if truth:
            axes.plot(truth, y + 0.3, "^", color=INK, markersize=3.5, label="truth")
    axes.set_yticks(range(len(rows)), [text for text, *_ in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(False, axis="y")
    decades(axes, "x")
    label(axes, "standard deviation, in the table's units")
    legend(axes)


def convergence(losses: list[tuple[int, float]], what: str, axes: Axes) -> None:
    """Above the lowest loss, on a scale that turns linear near it."""
    passes, values = np.array([point for point in losses if np.isfinite(point[1])]).reshape(-1, 2).T
    excess = values - values.min(initial=np.inf)
    axes.plot(passes, excess, "o-" if len(passes) < 80 else "-", color=AFTER, markersize=3, linewidth=1.3)
    top = np.ceil(np.log10(excess.max(initial=0.0) or 1.0))
    axes.set_yscale("symlog", linthresh=10 ** (top - 6))
    axes.set_yticks([0, *10 ** (top - np.arange(6, -1, -2))])
    axes.set_ylim(-0.3 * 10 ** (top - 6), 1.5 * 10**top)
    axes.yaxis.set(major_formatter=plain, minor_locator=NullLocator())
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    label(axes, "passes of the filter", f"{what} above its lowest")
