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
    """A Matplotlib figure that needs no screen.

    Parameters
    ----------
    rows, columns : int
        Of its grid of axes.
    size : (float, float), default (4.0, 3.2)
        The width and height for each of them, in inches.

    Returns
    -------
    figure : matplotlib.figure.Figure
    axes : array
        With the shape (rows, columns).
    """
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
    """Draw the history of runs, with one panel for each quantity.

    A ring marks where a run's solver or phase changes, and the first such change to each is named.

    Parameters
    ----------
    results : Result, or a list or dict of them
        The keys of a dict label the curves.
    path : str or path, optional
        Where to save the figure.
    quantities : list of str, default ("stationarity", "feasibility")
        Of these two, "value", "alignment_error", "step_size", "eigengap" and "penalty".
    against : {"iteration", "evaluations"}, default "iteration"
        The horizontal axis.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ImportError
        If Matplotlib is not installed.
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
                steps,
                values if linear else np.maximum(values, FLOOR),
                marker=marker,
                label=_plain(_caption(label, result)),
            )
            _mark_stages(axis, result, named=axis is axes[0])
        axis.set(xlabel=against, ylabel=name.replace("_", " "), yscale="linear" if linear else "log")
        axis.xaxis.get_major_locator().set_params(integer=True)
    axes[0].legend(fontsize="small")
    if path is not None:
        figure.savefig(path)
    return figure


def _caption(label: str, result: Result) -> str:
    return f"{label}: {result.solver}, {result.status.value}" if result.solver else label


def _mark_stages(axis: Any, result: Result, named: bool) -> None:
    """On the curve that was drawn last."""
    curve, history = axis.lines[-1], result.history
    stages = [f"{record.solver}: {record.phase}" for record in history]
    changes = [k for k in range(1, len(history)) if stages[k] != stages[k - 1]]
    places = curve.get_xydata()[changes]
    axis.scatter(*places.T, s=25, facecolors="none", edgecolors=curve.get_color())
    seen = set()
    for k, place in zip(changes if named else [], places, strict=False):
        if stages[k] not in seen:
            style = {"color": curve.get_color(), "fontsize": "x-small", "textcoords": "offset points"}
            axis.annotate(_plain(stages[k]), place, (5, 3), **style)
        seen.add(stages[k])


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
