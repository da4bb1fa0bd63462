"""Runs SPORCO for the experiments: primal ADMM in f32 for the codes, and consensus ADMM for the filters."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from racing import baseline
from racing.problem import Problem
from sporco.admm import cbpdn
from sporco.dictlrn import cbpdndl

from .runs import Point, Run

#: The paper's tolerance τ.
TOLERANCE = 1e-3
#: The primal penalty that gives the same iterates as the paper's dual ρ = 0.1.
PAPER_PENALTY = 10.0
MAX_INNER_ITERATIONS = 1000
#: The penalty of the dictionary step, as a fraction of an example's ‖x‖². A short search would pick a lower penalty,
#: which gives a worse final objective. After 160 iterations, 0.01 was the best of 0.003, 0.01 and 0.03 on five
#: problems, and 0.5% worse than the best on video.
CONSENSUS_PENALTY = 0.01


def _step_options(rho: float, relaxation: float) -> dict[str, Any]:
    return {"MaxMainIter": 1, "rho": rho, "RelaxParam": relaxation, "AutoRho": {"Enabled": False}, "FastSolve": True}


def _solve_to_convergence(step: Any, read: Callable[[], Any]) -> int:
    """Repeat `step` until the array from `read` converges, and return the number of iterations.

    As in dcsc's paper schedule, convergence is tested after the first iteration and then after every fifth.
    """
    for count in range(1, MAX_INNER_ITERATIONS + 1):
        before = read().copy() if count % 5 == 1 else None
        step.solve()
        if before is not None and np.linalg.norm(read() - before) < TOLERANCE * np.linalg.norm(read()):
            break
    return count


class _Solver:
    """As in dcsc, iteration 0 only finds codes. Each later iteration updates the dictionary and then the codes."""

    def __init__(self, problem: Problem, as_published: bool) -> None:
        self.problem = problem
        self.solves_each_step = as_published and problem.learns
        self.coding_iterations = 0
        inputs = baseline.to_sporco(problem.start), baseline.to_sporco(problem.signals), problem.beta
        coding = (
            _step_options(PAPER_PENALTY, 1.0)
            if as_published
            else _step_options(4 * problem.beta / problem.signals.std(), 1.8)
        )
        layout = {"dimK": 1, "dimN": problem.signals.ndim - 2}
        if problem.learns:
            learner = cbpdndl.ConvBPDNDictLearn
            methods = {"xmethod": "admm", "dmethod": "cns"}
            consensus = CONSENSUS_PENALTY * float(np.square(problem.signals).sum()) / len(problem.signals)
            options = learner.Options({"CBPDN": coding, "CCMOD": _step_options(consensus, 1.8)}, **methods)
            self.learner = learner(*inputs, options, **layout, **methods)
            self.coder = self.learner.xstep
        else:
            self.coder = cbpdn.ConvBPDN(*inputs, cbpdn.ConvBPDN.Options(coding), **layout)

    def _run_step(self, step: Any, read: Callable[[], Any]) -> int:
        if self.solves_each_step:
            return _solve_to_convergence(step, read)
        step.solve()
        return 1

    def advance(self) -> None:
        if self.problem.learns and self.coding_iterations > 0:
            self.learner.post_xstep()
            self._run_step(self.learner.dstep, self.learner.getdict)
            self.learner.post_dstep()
        self.coding_iterations += self._run_step(self.coder, self.coder.getcoef)

    def result(self) -> tuple[Any, float]:
        filters = self.learner.getdict() if self.problem.learns else None
        filters, codes = baseline.from_sporco(self.problem, filters, self.coder.getcoef())
        return filters, self.problem.objective(filters, codes, centred=False)


def _plan_transforms(problem: Problem) -> None:
    solver = _Solver(problem, as_published=False)
    solver.advance()
    solver.advance()


def run(problem: Problem, as_published: bool, time_limit: float, iterations: int | None = None) -> Run:
    """Run SPORCO on the problem. The times exclude the measurements of the objective.

    Without `iterations`, the run stops by dcsc's rules. The paper schedule tests the change of the objective over one
    iteration, and SPORCO's schedule tests the change over the last eighth of the run.
    """
    _plan_transforms(problem)
    start_time = time.perf_counter()
    solver = _Solver(problem, as_published)
    result = Run([], "", 0)
    seconds = time.perf_counter() - start_time
    next_check = 0
    for iteration in range(0 if problem.learns else 1, 1 << 30):
        start_time = time.perf_counter()
        solver.advance()
        seconds += time.perf_counter() - start_time
        result.stop = "time_limit" if seconds >= time_limit else "max_iterations" if iteration == iterations else ""
        is_snapshot = problem.learns and iteration & (iteration - 1) == 0
        if iteration < next_check and not result.stop and not is_snapshot:
            continue
        filters, objective = solver.result()
        result.curve.append(Point(iteration, seconds, objective))
        next_check = iteration + 1 if solver.solves_each_step else max(iteration + 1, math.ceil(iteration * 8 / 7))
        window = 1 if solver.solves_each_step else max(8, iteration // 8)
        earlier = [point.objective for point in result.curve if point.iteration <= iteration - window]
        if iterations is None and earlier and abs(earlier[-1] - objective) <= TOLERANCE * objective:
            result.stop = "converged"
        if problem.learns and (is_snapshot or result.stop):
            result.snapshots[iteration] = filters
        if result.stop:
            break
    result.coding_iterations = solver.coding_iterations
    return result
