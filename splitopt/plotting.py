"""Convergence curves. Matplotlib is imported only when one is drawn."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .driver.result import Result
from .validation import check_choice

QUANTITIES = ("value", "stationarity", "feasibility", "alignment_error", "step_size", "eigengap", "penalty")
FLOOR = 1e-16  # where an exact zero is drawn on a logarithmic axis


def new_figure(rows: int, columns: int, size: tuple[float, float] = (4.0, 3.2)) -> tuple[Any, Any]:
    """A Matplotlib figure that needs no screen, and its grid of axes."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need Matplotlib: install splitopt with the 'plot' extra") from None
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=120, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for axis in axes.flat:
        axis.grid(alpha=0.25)
    return figure, axes


def plot_convergence(
    results: Result | Sequence[Result] | Mapping[str, Result],
    path: str | os.PathLike[str] | None = None,
    *,
    quantities: Sequence[str] = ("stationarity", "feasibility"),
    against: str = "iteration",
) -> Any:
    """Draw one panel for each quantity of the history, against "iteration" or "evaluations".

    A mapping labels the curves with its keys. Returns the figure, and saves it if there is a `path`.
    """
    check_choice("against", against, ("iteration", "evaluations"))
    for name in quantities:
        check_choice("quantity", name, QUANTITIES)
    if not isinstance(results, Mapping):
        results = {f"run {k}": result for k, result in enumerate([results] if isinstance(results, Result) else results)}
    figure, (axes,) = new_figure(1, len(quantities))
    for axis, name in zip(axes, quantities, strict=True):
        linear = name in ("value", "eigengap")
        for label, result in results.items():
            steps, values = (np.array([getattr(record, key) for record in result.history]) for key in (against, name))
            marker = "." if len(steps) <= 60 else None
            axis.plot(
                steps, values if linear else np.maximum(values, FLOOR), marker=marker, label=label.replace("$", r"\$")
            )
        axis.set(xlabel=against, ylabel=name.replace("_", " "), yscale="linear" if linear else "log")
        axis.xaxis.get_major_locator().set_params(integer=True)
    if len(results) > 1:
        axes[0].legend()
    if path is not None:
        figure.savefig(path)
    return figure
