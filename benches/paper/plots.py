"""Draws a figure for each experiment. A solver has the same colour in all figures."""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from PIL import Image
from racing.problem import Array

from .runs import FAST, GPU, PAPER, PRIMAL, PRIMAL_PAPER, WORKING_SET, Case, Run

STYLES: dict[str, dict[str, Any]] = {
    PRIMAL_PAPER: {"color": "#e69f00", "linestyle": "--", "zorder": 3},
    PRIMAL: {"color": "#d55e00", "linestyle": "--"},
    PAPER: {"color": "#000000"},
    FAST: {"color": "#0072b2"},
    WORKING_SET: {"color": "#009e73"},
    GPU: {"color": "#cc79a7", "linestyle": ":", "zorder": 3},
}
PLAIN_FORMATTER = FuncFormatter(lambda value, _: f"{value:g}")
Measure = Callable[[Run, Case], float]


def _figure(height: float) -> Any:
    return Figure((10, height), layout="constrained")


def _label(panel: Any, x_label: str, y_label: str, log_axes: str = "") -> None:
    panel.set(xlabel=x_label, ylabel=y_label, **{f"{axis}scale": "log" for axis in log_axes})
    for axis in (getattr(panel, f"{axis}axis") for axis in log_axes):
        axis.set_major_formatter(PLAIN_FORMATTER)
        axis.set_minor_formatter(NullFormatter())
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)


def _save(figure: Any, legend_panel: Any, path: Path) -> None:
    figure.legend(*legend_panel.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110, bbox_inches="tight")
    # A palette of 256 colours reduces the file to a third of its size.
    Image.open(png).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )


def _mosaic(panel: Any, filters: Array, title: str) -> None:
    count, _, height, width = filters.shape
    columns = math.ceil(math.sqrt(count))
    cells = np.ones((math.ceil(count / columns) * columns, height + 1, width + 1))
    cells[:count, :-1, :-1] = filters[:, 0] / np.abs(filters).max(axis=(1, 2, 3)).clip(1e-30)[:, None, None]
    rows = cells.reshape(-1, columns, height + 1, width + 1).swapaxes(1, 2).reshape(-1, columns * (width + 1))
    panel.imshow(rows, cmap="gray", vmin=-1, vmax=1, interpolation="nearest")
    panel.set_title(title, fontsize=8)
    panel.set(xticks=[], yticks=[], frame_on=False)


def _curves(panels: Any, case: Case, y_label: str, to_y: Callable[[float], float], log_axes: str) -> None:
    for panel, x_label in zip(panels, ("iteration", "seconds"), strict=True):
        for solver, run in case.runs.items():
            curve = [point for point in run.curve if point.iteration > 0]
            y_values = [to_y(point.objective) for point in curve]
            panel.plot([getattr(point, x_label) for point in curve], y_values, label=solver, **STYLES[solver])
        _label(panel, x_label, y_label, log_axes)


def _sweep(panel: Any, cases: list[Case], x_label: str, y_label: str, measure: Measure, log_axes: str) -> None:
    """Plot `measure` against K, N or β, whichever starts `x_label`. A hollow marker means a run hit its time limit."""

    def x_value(case: Case) -> float:
        return {"K": case.filters, "N": case.examples, "β": case.beta}[x_label[0]]

    for solver in cases[0].runs:
        solver_cases = [case for case in cases if solver in case.runs]
        x_values = [x_value(case) for case in solver_cases]
        y_values = [measure(case.runs[solver], case) for case in solver_cases]
        panel.plot(x_values, y_values, label=solver, **STYLES[solver])
        colour = STYLES[solver]["color"]
        fills = ["white" if case.runs[solver].stop == "time_limit" else colour for case in solver_cases]
        panel.scatter(x_values, y_values, 22, fills, edgecolors=colour, zorder=4)
    _label(panel, x_label, y_label, log_axes)
    panel.set_xticks([x_value(case) for case in cases])


def _objective(run: Run, _: Case) -> float:
    return run.curve[-1].objective


def _percent_above_paper(run: Run, case: Case) -> float:
    return 100 * (_objective(run, case) / _objective(case.runs[PAPER], case) - 1)


def _seconds(run: Run, _: Case) -> float:
    return run.curve[-1].seconds


def _seconds_per_iteration(run: Run, _: Case) -> float:
    return run.seconds_per_iteration()


def _speed_up(run: Run, case: Case) -> float:
    return run.speed_up_over(case.runs[PRIMAL])


def coding(case: Case, optimum: float, path: Path) -> None:
    figure = _figure(4.2)
    panels = figure.subplots(1, 2, sharey=True)
    _curves(panels, case, "objective / optimum − 1", lambda objective: max(objective / optimum - 1, 1e-7), "y")
    panels[1].set(xscale="log", ylabel="", ylim=(1e-6, None))
    _save(figure, panels[0], path)


def learning(case: Case, path: Path) -> None:
    figure = _figure(11)
    shown = [PRIMAL_PAPER, PAPER, FAST, WORKING_SET]
    above, below = figure.subfigures(2, height_ratios=[3.6, 7])
    panels = above.subplots(1, 2, sharey=True)
    _curves(panels, case, "objective", float, "x")
    min_objective = min(point.objective for run in case.runs.values() for point in run.curve)
    panels[1].set(ylabel="", ylim=(0.98 * min_objective, 1.6 * min_objective))
    for row, solver in zip(below.subplots(len(shown), 6), shown, strict=True):
        snapshots = sorted(case.runs[solver].snapshots.items())
        for panel, index in zip(row, np.linspace(0, len(snapshots) - 1, len(row)).round().astype(int), strict=True):
            _mosaic(panel, snapshots[index][1], f"iteration {snapshots[index][0]}")
        row[0].set_ylabel(solver, fontsize=8)
    _save(figure, panels[0], path)


def betas(cases: list[Case], path: Path) -> None:
    figure = _figure(10)
    shown = [PRIMAL, PAPER, FAST]
    above, below = figure.subfigures(2, height_ratios=[3, 6.5])
    panels = above.subplots(1, 3)
    _sweep(panels[0], cases, "β", "final objective", _objective, "x")
    _sweep(panels[1], cases, "β", "above the paper schedule's, %", _percent_above_paper, "x")
    _sweep(panels[2], cases, "β", "seconds", _seconds, "xy")
    for row, solver in zip(below.subplots(len(shown), len(cases)), shown, strict=True):
        for panel, case in zip(row, cases, strict=True):
            _mosaic(panel, max(case.runs[solver].snapshots.items(), key=lambda item: item[0])[1], f"β = {case.beta}")
        row[0].set_ylabel(solver, fontsize=8)
    _save(figure, panels[0], path)


def scaling(sweeps: dict[str, list[Case]], path: Path) -> None:
    figure = _figure(6.4)
    rows = figure.subplots(len(sweeps), 3)
    for row, (x_label, cases) in zip(rows, sweeps.items(), strict=True):
        _sweep(row[0], cases, x_label, "final objective", _objective, "x")
        _sweep(row[1], cases, x_label, "seconds", _seconds, "xy")
        _sweep(row[2], cases, x_label, "seconds an iteration", _seconds_per_iteration, "xy")
    _save(figure, rows[0, 0], path)


def speed_ups(sweeps: dict[str, list[Case]], path: Path) -> None:
    figure = _figure(6.4)
    rows = figure.subplots(2, len(sweeps), sharey="row")
    for (above, below), (x_label, cases) in zip(rows.T, sweeps.items(), strict=True):
        _sweep(above, cases, x_label, "seconds an iteration", _seconds_per_iteration, "xy")
        _sweep(below, cases, x_label, "speed-up over SPORCO", _speed_up, "xy")
    _save(figure, rows[0, 0], path)
