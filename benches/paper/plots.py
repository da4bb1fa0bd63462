"""A figure for each experiment. A solver has one colour in all of them."""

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

from .runs import FAST, GPU, PAPER, PRIMAL, PRIMAL_PAPER, WORKING_SET, Case, Rounds, Run

STYLES: dict[str, dict[str, Any]] = {
    PRIMAL_PAPER: {"color": "#e69f00", "linestyle": "--", "zorder": 3},
    PRIMAL: {"color": "#d55e00", "linestyle": "--"},
    PAPER: {"color": "#000000"},
    FAST: {"color": "#0072b2"},
    WORKING_SET: {"color": "#009e73"},
    GPU: {"color": "#cc79a7", "linestyle": ":", "zorder": 3},
}
PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
Measure = Callable[[Run, Case], float]


def _figure(height: float) -> Any:
    return Figure((10, height), layout="constrained")


def _label(panel: Any, across: str, up: str, logarithmic: str = "") -> None:
    panel.set(xlabel=across, ylabel=up, **{f"{axis}scale": "log" for axis in logarithmic})
    for axis in (getattr(panel, f"{axis}axis") for axis in logarithmic):
        axis.set_major_formatter(PLAIN)
        axis.set_minor_formatter(NullFormatter())
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)


def _save(figure: Any, legend_of: Any, path: Path) -> None:
    figure.legend(*legend_of.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=110, bbox_inches="tight")
    # A palette makes the file a third of the size.
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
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


def _curves(panels: Any, case: Case, up: str, height: Callable[[float], float], logarithmic: str) -> None:
    for panel, across in zip(panels, ("iteration", "seconds"), strict=True):
        for solver, run in case.runs.items():
            curve = [point for point in run.curve if point.iteration > 0]
            heights = [height(point.objective) for point in curve]
            panel.plot([getattr(point, across) for point in curve], heights, label=solver, **STYLES[solver])
        _label(panel, across, up, logarithmic)


def _sweep(panel: Any, cases: list[Case], across: str, up: str, measure: Measure, logarithmic: str) -> None:
    """A hollow mark is a run that its time limit ended."""

    def place(case: Case) -> float:
        return {"K": case.filters, "N": case.examples, "β": case.beta}[across[0]]

    for solver in cases[0].runs:
        own = [case for case in cases if solver in case.runs]
        places, heights = [place(case) for case in own], [measure(case.runs[solver], case) for case in own]
        panel.plot(places, heights, label=solver, **STYLES[solver])
        colour = STYLES[solver]["color"]
        fills = ["white" if case.runs[solver].stop == "time_limit" else colour for case in own]
        panel.scatter(places, heights, 22, fills, edgecolors=colour, zorder=4)
    _label(panel, across, up, logarithmic)
    panel.set_xticks([place(case) for case in cases])


def _objective(run: Run, _: Case) -> float:
    return run.curve[-1].objective


def _excess(run: Run, case: Case) -> float:
    return 100 * (_objective(run, case) / _objective(case.runs[PAPER], case) - 1)


def _seconds(run: Run, _: Case) -> float:
    return run.curve[-1].seconds


def _seconds_each(run: Run, _: Case) -> float:
    return run.seconds_an_iteration()


def coding(case: Case, optimum: float, path: Path) -> None:
    figure = _figure(4.2)
    panels = figure.subplots(1, 2, sharey=True)
    _curves(panels, case, "objective / optimum − 1", lambda objective: max(objective / optimum - 1, 1e-7), "y")
    panels[1].set(xscale="log", ylabel="", ylim=(1e-6, None))
    _save(figure, panels[0], path)


def rounds(starts: dict[str, Rounds], path: Path) -> None:
    figure = _figure(6)
    rows = figure.subplots(len(starts), 2)
    series: dict[str, tuple[str, dict[str, Any]]] = {
        "warm": ("paper schedule, warm start", STYLES[PAPER]),
        "cold": ("paper schedule, cold start", {"color": "#999999"}),
        "fast": ("fast schedule: one round in filter space", STYLES[FAST]),
    }
    for row, (start, timed) in zip(rows, starts.items(), strict=True):
        for panel, (name, up) in zip(row, [("cg_iterations", "CG iterations"), ("seconds", "seconds")], strict=True):
            for solver, (label, style) in series.items():
                heights = [one[name] for one in timed[solver]]
                panel.plot(range(1, len(heights) + 1), heights, marker="o", ms=4, label=label, **style)
            _label(panel, f"round of μ, from {start}", up)
            panel.set_ylim(bottom=0)
    _save(figure, rows[0, 0], path)


def learning(case: Case, path: Path) -> None:
    figure, shown = _figure(11), [PRIMAL_PAPER, PAPER, FAST, WORKING_SET]
    above, below = figure.subfigures(2, height_ratios=[3.6, 7])
    panels = above.subplots(1, 2, sharey=True)
    _curves(panels, case, "objective", float, "x")
    least = min(point.objective for run in case.runs.values() for point in run.curve)
    panels[1].set(ylabel="", ylim=(0.98 * least, 1.6 * least))
    for row, solver in zip(below.subplots(len(shown), 6), shown, strict=True):
        snapshots = sorted(case.runs[solver].snapshots.items())
        for panel, place in zip(row, np.linspace(0, len(snapshots) - 1, len(row)).round().astype(int), strict=True):
            _mosaic(panel, snapshots[place][1], f"iteration {snapshots[place][0]}")
        row[0].set_ylabel(solver, fontsize=8)
    _save(figure, panels[0], path)


def betas(cases: list[Case], path: Path) -> None:
    figure, shown = _figure(10), [PRIMAL, PAPER, FAST]
    above, below = figure.subfigures(2, height_ratios=[3, 6.5])
    panels = above.subplots(1, 3)
    _sweep(panels[0], cases, "β", "final objective", _objective, "x")
    _sweep(panels[1], cases, "β", "above the paper schedule's, %", _excess, "x")
    _sweep(panels[2], cases, "β", "seconds", _seconds, "xy")
    for row, solver in zip(below.subplots(len(shown), len(cases)), shown, strict=True):
        for panel, case in zip(row, cases, strict=True):
            _mosaic(panel, max(case.runs[solver].snapshots.items(), key=lambda own: own[0])[1], f"β = {case.beta}")
        row[0].set_ylabel(solver, fontsize=8)
    _save(figure, panels[0], path)


def scaling(sweeps: dict[str, list[Case]], path: Path) -> None:
    figure = _figure(6.4)
    rows = figure.subplots(len(sweeps), 3)
    for row, (across, cases) in zip(rows, sweeps.items(), strict=True):
        _sweep(row[0], cases, across, "final objective", _objective, "x")
        _sweep(row[1], cases, across, "seconds", _seconds, "xy")
        _sweep(row[2], cases, across, "seconds an iteration", _seconds_each, "xy")
    _save(figure, rows[0, 0], path)


def speed_ups(sweeps: dict[str, list[Case]], path: Path) -> None:
    figure = _figure(6.4)
    rows = figure.subplots(2, len(sweeps), sharey="row")
    for (above, below), (across, cases) in zip(rows.T, sweeps.items(), strict=True):
        _sweep(above, cases, across, "seconds an iteration", _seconds_each, "xy")
        _sweep(below, cases, across, "speed-up over SPORCO", lambda run, case: run.lead_over(case.runs[PRIMAL]), "xy")
    _save(figure, rows[0, 0], path)
