"""What all plots share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib import cycler, rc_context
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from pigou.results.output import palette
from pigou.results.output.words.numbers import clock
from pigou.results.output.words.terms import Terms

COLOURS = palette.NAMES
GREY = "#BBBBBB"
# Whether panels go one under another, as on a phone.
stacked = ContextVar("stacked", default=False)
STACKED_WIDTH = 4.2


class Plot(Figure):
    """A figure that shows itself in a notebook, and knows whether anyone has seen it."""

    seen = False

    def draw(self, renderer: Any) -> None:
        # Tick labels are made only now.
        self.seen = True
        with styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    settings = {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": "#667085",
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-5, 9),
        "axes.titlesize": "medium",
        "legend.frameon": False,
        "text.parse_math": False,  # a name may hold a dollar sign
    }
    with rc_context(settings):
        yield


def panels(
    count: int = 1, width: float = 5.5, height: float = 3.8, rows: int = 1
) -> tuple[Plot, Any]:
    """A figure and its axes, row by row."""
    if stacked.get():
        count, rows, width, height = 1, count * rows, STACKED_WIDTH, min(height, 3.4)
    figure = Plot(figsize=(width * count, height * rows), layout="constrained")
    return figure, figure.subplots(rows, count, squeeze=False).ravel()


def colour_map(name: str) -> Any:
    return LinearSegmentedColormap.from_list(name, palette.SCALES[name])


def heading(result: Any, label: str, measure: str) -> str:
    """An axis's label, with its unit."""
    return Terms.of(result.kind, result.summary, result.settings).term(label, measure).heading


def gap_axis(axes: Any, x_label: str) -> None:
    axes.set(xlabel=x_label, ylabel="Relative gap", yscale="log")
    axes.autoscale()
    low, high = axes.get_ylim()
    axes.set_ylim(low / 2, max(high, 20 * low))
    axes.yaxis.set_major_formatter("{x:.0e}")
    axes.yaxis.set_minor_formatter("")


def clock_axis(axes: Any, label: str = "Time of day") -> None:
    """For an x in hours after midnight. Call it once the data are drawn."""
    hours, steps = np.ptp(axes.get_xlim()), np.array([1, 2, 5, 10, 15, 30, 60, 120, 180, 360]) / 60
    fitting = steps[hours / steps <= 6]
    axes.xaxis.set_major_locator(MultipleLocator(fitting[0]) if len(fitting) else MaxNLocator(5))
    axes.xaxis.set_major_formatter(FuncFormatter(_clock_tick))
    axes.set(xlabel=label)


def thousands(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter("{x:,.10g}")


def _clock_tick(hours: float, _: int) -> str:
    return clock(hours)
