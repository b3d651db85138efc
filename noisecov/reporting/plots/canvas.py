"""The look that all plots share. Panels are narrow enough for a phone, and a wider page sets them side by side."""

import io
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray
from PIL import Image

from noisecov.data.recording import Array

BEFORE, AFTER, REFERENCE, ALARM, BAND, INK = "#e08a2e", "#1c62b0", "#9aa3ad", "#c5303a", "#d5e4f5", "#2b3440"
MOST_POINTS = 3000

_WIDTH, _DPI = 4.4, 170  # inches
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.72, 0.14, 0.46, 0.32  # fixed margins: a layout engine would draw everything twice

Drawing = Callable[[Axes], None]


def render(drawings: Sequence[Drawing], height: float, left: float = _LEFT) -> bytes:
    """A PNG of panels in a row."""
    figure = Figure(figsize=(_WIDTH * len(drawings), height), dpi=_DPI, facecolor="white")
    for k, draw in enumerate(drawings):
        box = np.array([k * _WIDTH + left, _BOTTOM, _WIDTH - left - _RIGHT, height - _BOTTOM - _TOP])
        axes = figure.add_axes(tuple(box / np.tile(figure.get_size_inches(), 2)), facecolor="white", axisbelow=True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(REFERENCE)
        axes.tick_params(which="both", labelsize=8.5, color=REFERENCE, labelcolor=INK, length=2.5)
        axes.grid(color="#e9ecf0", linewidth=0.7)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.get_offset_text().set_fontsize(8)
        draw(axes)
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(file, "png", compress_level=3)
    return file.getvalue()


def label(axes: Axes, x: str, y: str = "") -> None:
    axes.set_xlabel(x, fontsize=9, color=INK, labelpad=2)
    axes.set_ylabel(y, fontsize=9, color=INK, labelpad=2)


def legend(axes: Axes) -> None:
    """In one row above the plot, each label once."""
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if handles:
        spacing = {"handlelength": 1.1, "handletextpad": 0.4, "columnspacing": 0.9, "borderaxespad": 0.1}
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(handles)}
        axes.legend(handles.values(), handles, frameon=False, fontsize=8.5, labelcolor=INK, **spacing, **place)


def plain(value: float, _: int) -> str:
    """A tick's label. Typeset powers of ten are slow to draw."""
    return f"{value:g}"


def decades(axes: Axes, which: str) -> None:
    """Ticks for a logarithmic axis."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axes.get_xlim() if which == "x" else axes.get_ylim()
    steps = (1.0,) if high / low > 100 else (1.0, 3.0)
    axis.set(major_locator=LogLocator(subs=steps, numticks=6), major_formatter=plain, minor_locator=NullLocator())


def thinned(sizes: Array, most: int = MOST_POINTS) -> NDArray[np.intp]:
    """About `most` rows: evenly spaced ones, the last, and the largest of each run of rows, so that outliers stay."""
    if len(sizes) <= most:
        return np.arange(len(sizes))
    stride = -(-4 * len(sizes) // (3 * most))
    run = 3 * stride
    runs = np.pad(sizes, (0, -len(sizes) % run), constant_values=-np.inf).reshape(-1, run)
    return np.unique(np.r_[0 : len(sizes) : stride, run * np.arange(len(runs)) + runs.argmax(1), len(sizes) - 1])
