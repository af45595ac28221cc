"""Convergence curves."""

import splitopt as so

from instances import gapped_problem


def test_convergence_curves(tmp_path):
    results = {name: so.solve(gapped_problem(0), name) for name in ("auto", "dassp")}
    figure = so.plot_convergence(results, tmp_path / "curves.png")
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert list(figure.axes[0].lines[1].get_ydata()) == [record.stationarity for record in results["dassp"].history]
