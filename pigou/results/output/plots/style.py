"""What all plots share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import cycler, rc_context
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000"]
GREY = "#BBBBBB"


class Plot(Figure):
    """A figure that shows itself in a notebook, without pyplot's global state."""

    def draw(self, renderer: Any) -> None:
        # Tick labels are made only now.
        with styled():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    settings = {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "text.parse_math": False,  # a name may hold a dollar sign
    }
    with rc_context(settings):
        yield


def panels(count: int = 1, width: float = 5.5, height: float = 3.8) -> tuple[Plot, Any]:
    figure = Plot(figsize=(width * count, height), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def gap_axis(axes: Any, x_label: str) -> None:
    axes.set(xlabel=x_label, ylabel="Relative gap", yscale="log")
    axes.yaxis.set_major_formatter("{x:.0e}")
    axes.yaxis.set_minor_formatter("")
