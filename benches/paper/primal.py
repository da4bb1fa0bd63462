"""SPORCO's side of the experiments: primal ADMM in f32 for the codes, and consensus ADMM for the filters."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from racing import rival
from racing.problem import Problem
from sporco.admm import cbpdn
from sporco.dictlrn import cbpdndl

from .runs import Point, Run

#: The paper's τ, and the primal penalty that gives the iterates of its ρ = 0.1.
TOLERANCE, PAPER_PENALTY = 1e-3, 10.0
MAX_INNER_ITERATIONS = 1000
#: The dictionary step's penalty, as a share of an example's ‖x‖². A short search would pick a lower one, which ends
#: worse. After 160 iterations this was the best of 0.003, 0.01 and 0.03 on five problems, and 0.5% behind on video.
CONSENSUS = 0.01


def _step(rho: float, relaxation: float) -> dict[str, Any]:
    return {"MaxMainIter": 1, "rho": rho, "RelaxParam": relaxation, "AutoRho": {"Enabled": False}, "FastSolve": True}


def _until_still(step: Any, read: Callable[[], Any]) -> int:
    """Tested as our paper schedule tests its codes: after the first iteration, and then after every fifth."""
    for count in range(1, MAX_INNER_ITERATIONS + 1):
        before = read().copy() if count % 5 == 1 else None
        step.solve()
        if before is not None and np.linalg.norm(read() - before) < TOLERANCE * np.linalg.norm(read()):
            break
    return count


class _Solver:
    """Iteration 0 only codes, and each later one takes a dictionary step and then codes, as ours do."""

    def __init__(self, problem: Problem, as_published: bool) -> None:
        self.problem, self.converges, self.coding_iterations = problem, as_published and problem.learns, 0
        given = rival.to_sporco(problem.start), rival.to_sporco(problem.signals), problem.beta
        coding = _step(PAPER_PENALTY, 1.0) if as_published else _step(4 * problem.beta / problem.signals.std(), 1.8)
        layout = {"dimK": 1, "dimN": problem.signals.ndim - 2}
        if problem.learns:
            learner, methods = cbpdndl.ConvBPDNDictLearn, {"xmethod": "admm", "dmethod": "cns"}
            consensus = CONSENSUS * float(np.square(problem.signals).sum()) / len(problem.signals)
            options = learner.Options({"CBPDN": coding, "CCMOD": _step(consensus, 1.8)}, **methods)
            self.learner = learner(*given, options, **layout, **methods)
            self.coder = self.learner.xstep
        else:
            self.coder = cbpdn.ConvBPDN(*given, cbpdn.ConvBPDN.Options(coding), **layout)

    def _take(self, step: Any, read: Callable[[], Any]) -> int:
        if self.converges:
            return _until_still(step, read)
        step.solve()
        return 1

    def advance(self) -> None:
        if self.problem.learns and self.coding_iterations > 0:
            self.learner.post_xstep()
            self._take(self.learner.dstep, self.learner.getdict)
            self.learner.post_dstep()
        self.coding_iterations += self._take(self.coder, self.coder.getcoef)

    def result(self) -> tuple[Any, float]:
        filters = self.learner.getdict() if self.problem.learns else None
        filters, codes = rival.from_sporco(self.problem, filters, self.coder.getcoef())
        return filters, self.problem.objective(filters, codes, centred=False)


def _plan_transforms(problem: Problem) -> None:
    solver = _Solver(problem, as_published=False)
    solver.advance()
    solver.advance()


def run(problem: Problem, as_published: bool, time_limit: float, iterations: int | None = None) -> Run:
    """Without `iterations` it stops by our rules: on the objective's change over one published iteration, or
    else over the last eighth of the run. The clock stands still while that is measured."""
    _plan_transforms(problem)
    began = time.perf_counter()
    solver, result = _Solver(problem, as_published), Run([], "", 0)
    seconds, due = time.perf_counter() - began, 0
    for iteration in range(0 if problem.learns else 1, 1 << 30):
        began = time.perf_counter()
        solver.advance()
        seconds += time.perf_counter() - began
        result.stop = "time_limit" if seconds >= time_limit else "max_iterations" if iteration == iterations else ""
        is_snapshot = problem.learns and iteration & (iteration - 1) == 0
        if iteration < due and not result.stop and not is_snapshot:
            continue
        filters, objective = solver.result()
        result.curve.append(Point(iteration, seconds, objective))
        due = iteration + 1 if solver.converges else max(iteration + 1, math.ceil(iteration * 8 / 7))
        window = 1 if solver.converges else max(8, iteration // 8)
        earlier = [point.objective for point in result.curve if point.iteration <= iteration - window]
        if iterations is None and earlier and abs(earlier[-1] - objective) <= TOLERANCE * objective:
            result.stop = "converged"
        if problem.learns and (is_snapshot or result.stop):
            result.snapshots[iteration] = filters
        if result.stop:
            break
    result.coding_iterations = solver.coding_iterations
    return result
