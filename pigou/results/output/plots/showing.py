"""Brings a plot to the screen outside a notebook, without holding up a script that saves it."""

import atexit
import os
import sys
import threading
from functools import cache

from pigou.results.output.plots.style import Plot

# Pyplot would otherwise keep every figure of a long loop, and warns beyond twenty.
MOST_OPEN = 10
_open: list[Plot] = []


def offered(figure: Plot) -> Plot:
    """Hand the figure to pyplot, so that `show` works. A notebook shows it without that."""
    if "ipykernel" in sys.modules and _in_kernel():
        return figure
    if threading.current_thread() is not threading.main_thread():  # where no window may open
        return figure
    from matplotlib import pyplot

    pyplot.figure(FigureClass=lambda *_, **__: figure)
    _open.append(figure)
    if len(_open) > MOST_OPEN:
        pyplot.close(_open.pop(0))
    if hasattr(sys, "ps1") and _has_screen():
        figure.show()
    _show_at_exit()
    return figure


def _in_kernel() -> bool:
    return hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _has_screen() -> bool:
    from matplotlib import pyplot
    from matplotlib.backends import BackendFilter, backend_registry

    files_only = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    return pyplot.get_backend().lower() not in files_only


@cache
def _show_at_exit() -> None:
    atexit.register(_show_unseen)


def _show_unseen() -> None:
    from matplotlib import pyplot

    still_open = [each for each in _open if pyplot.fignum_exists(each.number)]
    unseen = [each for each in still_open if not each.seen]
    if not unseen or hasattr(sys, "last_value") or hasattr(sys, "ps1"):
        return
    if not _has_screen():
        if "MPLBACKEND" not in os.environ:  # or else the user knows
            print("pigou: there is no screen to show a plot on; use its savefig", file=sys.stderr)
        return
    for each in still_open:
        if each.seen:
            pyplot.close(each)
    pyplot.show()
