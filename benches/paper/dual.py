"""Runs dcsc's solvers for the experiments."""

from typing import Any

import numpy as np
from racing.problem import Array, Problem

import dcsc

from .runs import FAST, PAPER, WORKING_SET, Point, Run

OPTIONS: dict[str, dict[str, Any]] = {
    PAPER: {"schedule": "paper", "device": "cpu"},
    FAST: {"coder": "admm", "device": "cpu"},
    WORKING_SET: {"coder": "working-set", "device": "cpu"},
}


def _axes(problem: Problem) -> str:
    return "c" + "tyx"[5 - problem.signals.ndim :]


def run(problem: Problem, **options: Any) -> Run:
    snapshots: dict[int, Array] = {}

    def take_snapshot(progress: dcsc.Progress) -> None:
        # Keep the filters at iteration 0 and at each power of two.
        if progress.iteration & (progress.iteration - 1) == 0:
            snapshots[progress.iteration] = np.asarray(progress.dictionary)

    options |= {"axes": "n" + _axes(problem), "beta": problem.beta, "progress": False}
    start = dcsc.Dictionary(problem.start)
    if problem.learns:
        learned = dcsc.learn(problem.signals, init=start, crop="none", callback=take_snapshot, **options)
        report = learned.report or {}
        snapshots[report["iterations"]] = np.asarray(learned)
    else:
        report = dcsc.encode(problem.signals, start, **options).report or {}
    curve = [Point(**record) for record in report["history"]]
    return Run(curve, report["stop_reason"], report["coding_iterations"], snapshots)
