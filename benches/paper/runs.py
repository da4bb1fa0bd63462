"""What is kept of a run, and the tables that are made of it."""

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

#: For `warm`, `cold` and `fast`: the `cg_iterations` and `seconds` of each round of one dictionary step.
Rounds = dict[str, list[dict[str, float]]]


class Point(NamedTuple):
    iteration: int
    seconds: float
    objective: float


@dataclass
class Run:
    curve: list[Point]
    stop: str
    coding_iterations: int
    #: The filters at some iterations, the last among them.
    snapshots: dict[int, Array] = field(default_factory=dict)

    def seconds_to(self, objective: float) -> float:
        """Interpolated between two measurements. The run must have come that far."""
        after = next(index for index, point in enumerate(self.curve) if point.objective <= objective)
        pair = self.curve[after], self.curve[max(after - 1, 0)]
        return float(np.interp(objective, [point.objective for point in pair], [point.seconds for point in pair]))

    def lead_over(self, rival: "Run") -> float:
        """The ratio of the times to the lowest objective that both reached."""
        common = max(min(point.objective for point in run.curve) for run in (self, rival))
        return rival.seconds_to(common) / self.seconds_to(common)

    def seconds_an_iteration(self) -> float:
        """Without iteration 0, which only codes."""
        first, last = self.curve[0], self.curve[-1]
        return (last.seconds - first.seconds) / max(last.iteration - first.iteration, 1)


class Case(NamedTuple):
    """One problem, and each solver's run on it."""

    data: str
    examples: int
    filters: int
    beta: float
    runs: dict[str, Run]


class Journal:
    """Every finished run, on disk. The sweeps share some, and a job that was cut off can go on."""

    def __init__(self, path: Path, settings: object, resume: bool) -> None:
        self._path, self._settings = path, settings
        earlier, results = pickle.loads(path.read_bytes()) if resume and path.exists() else (None, {})
        self._results: dict[object, Any] = results if earlier == settings else {}

    def once(self, key: object, work: Callable[[], Any]) -> Any:
        if key not in self._results:
            self._results[key] = work()
            draft = self._path.with_suffix(".draft")
            draft.write_bytes(pickle.dumps((self._settings, self._results)))
            draft.replace(self._path)
        return self._results[key]


class Tables:
    """runs.csv has a row for each run or round, and curves.csv the objectives along the way in experiments 1 and 3."""

    def __init__(self) -> None:
        self._rows: dict[str, list[dict[str, object]]] = {"runs": [], "curves": []}

    def add(self, experiment: int, cases: list[Case], with_curves: bool = False) -> None:
        for data, examples, filters, beta, runs in cases:
            for solver, run in runs.items():
                last, names = run.curve[-1], {"experiment": experiment, "solver": solver}
                sizes = {"data": data, "examples": examples, "filters": filters, "beta": beta}
                work = {"iterations": last.iteration, "coding_iterations": run.coding_iterations, "stop": run.stop}
                times = {"seconds": last.seconds, "seconds_an_iteration": run.seconds_an_iteration()}
                outcome = {"objective": last.objective, "speed_up": run.lead_over(runs[PRIMAL])}
                self._rows["runs"].append({**names, **sizes, **work, **times, **outcome})
                self._rows["curves"] += [{**names, **point._asdict()} for point in run.curve if with_curves]

    def add_rounds(self, rounds: dict[str, Rounds]) -> None:
        for data, solvers in rounds.items():
            for solver, own in solvers.items():
                names = {"experiment": 2, "solver": solver, "data": data}
                self._rows["runs"] += [{**names, "round": at, **one} for at, one in enumerate(own, 1)]

    def write(self, folder: Path) -> None:
        for name, rows in self._rows.items():
            with (folder / f"{name}.csv").open("w", newline="") as file:
                writer = csv.DictWriter(
                    file, list({column: None for row in rows for column in row}), lineterminator="\n"
                )
                writer.writeheader()
                writer.writerows({column: _cell(column, value) for column, value in row.items()} for row in rows)


def _cell(column: str, value: object) -> object:
    return f"{value:.{7 if column == 'objective' else 4}g}" if isinstance(value, float) else value
