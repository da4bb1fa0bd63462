"""The records of the solvers' runs, their cache on disk, and the CSV tables."""

import csv
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from racing.problem import Array

PAPER = "dual, paper schedule"
FAST = "dual, fast schedule"
WORKING_SET = "fast schedule, working set"
GPU = "fast schedule, shaders"
PRIMAL_PAPER = "primal, paper schedule"
PRIMAL = "primal, SPORCO's schedule"


class Point(NamedTuple):
    iteration: int
    seconds: float
    objective: float


@dataclass
class Run:
    curve: list[Point]
    stop: str
    coding_iterations: int
    #: The filters at selected iterations, which include the last iteration.
    snapshots: dict[int, Array] = field(default_factory=dict)

    def seconds_to(self, objective: float) -> float:
        """Return the time at which the run reached `objective`, by interpolation. The run must have reached it."""
        after = next(index for index, point in enumerate(self.curve) if point.objective <= objective)
        pair = self.curve[after], self.curve[max(after - 1, 0)]
        return float(np.interp(objective, [point.objective for point in pair], [point.seconds for point in pair]))

    def speed_up_over(self, baseline: "Run") -> float:
        """Return the baseline's time divided by this run's time, at the lowest objective that both runs reached."""
        common = max(min(point.objective for point in run.curve) for run in (self, baseline))
        return baseline.seconds_to(common) / self.seconds_to(common)

    def seconds_per_iteration(self) -> float:
        """Return the mean time of an iteration. Iteration 0, which only finds codes, is excluded."""
        first = self.curve[0]
        last = self.curve[-1]
        return (last.seconds - first.seconds) / max(last.iteration - first.iteration, 1)


class Case(NamedTuple):
    """One problem, and each solver's run on it."""

    data: str
    examples: int
    filters: int
    beta: float
    runs: dict[str, Run]


class RunCache:
    """Stores every finished run on disk, so that experiments can share runs and an interrupted job can resume."""

    def __init__(self, path: Path, settings: object, resume: bool) -> None:
        self._path = path
        self._settings = settings
        cached_settings, results = pickle.loads(path.read_bytes()) if resume and path.exists() else (None, {})
        self._results: dict[object, Any] = results if cached_settings == settings else {}

    def get_or_compute(self, key: object, compute: Callable[[], Any]) -> Any:
        if key not in self._results:
            self._results[key] = compute()
            temporary = self._path.with_suffix(".draft")
            temporary.write_bytes(pickle.dumps((self._settings, self._results)))
            temporary.replace(self._path)
        return self._results[key]


class Tables:
    """runs.csv has a row for each run. curves.csv has each measured objective of experiments 1 and 3."""

    def __init__(self) -> None:
        self._rows: dict[str, list[dict[str, object]]] = {"runs": [], "curves": []}

    def add(self, experiment: int, cases: list[Case], with_curves: bool = False) -> None:
        for data, examples, filters, beta, runs in cases:
            for solver, run in runs.items():
                last = run.curve[-1]
                names = {"experiment": experiment, "solver": solver}
                sizes = {"data": data, "examples": examples, "filters": filters, "beta": beta}
                work = {"iterations": last.iteration, "coding_iterations": run.coding_iterations, "stop": run.stop}
                times = {"seconds": last.seconds, "seconds_an_iteration": run.seconds_per_iteration()}
                outcome = {"objective": last.objective, "speed_up": run.speed_up_over(runs[PRIMAL])}
                self._rows["runs"].append({**names, **sizes, **work, **times, **outcome})
                self._rows["curves"] += [{**names, **point._asdict()} for point in run.curve if with_curves]

    def write(self, folder: Path) -> None:
        for name, rows in self._rows.items():
            with (folder / f"{name}.csv").open("w", newline="") as file:
                writer = csv.DictWriter(
                    file, list({column: None for row in rows for column in row}), lineterminator="\n"
                )
                writer.writeheader()
                writer.writerows({column: _format_cell(column, value) for column, value in row.items()} for row in rows)


def _format_cell(column: str, value: object) -> object:
    return f"{value:.{7 if column == 'objective' else 4}g}" if isinstance(value, float) else value
