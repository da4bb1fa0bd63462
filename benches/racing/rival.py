"""SPORCO's side: ADMM coding in f32, with proximal-gradient dictionary updates."""

import itertools
import math
import time
from typing import Any, NamedTuple

import numpy as np
from sporco.admm import cbpdn
from sporco.dictlrn import cbpdndl

from .problem import Array, Problem

SEARCH_ITERATIONS = 30


class Settings(NamedTuple):
    rho: float
    step: float


def run(problem: Problem, settings: Settings, iterations: int) -> tuple[float, float]:
    """The seconds that it takes, and the objective that it reaches."""
    (count, channels, *size), axes = problem.start.shape, problem.start.ndim - 2

    def arrange(array: Array) -> Any:
        last = array.transpose(*range(2, 2 + axes), 1, 0)
        return (last if channels > 1 else last.squeeze(-2)).astype(np.float32, order="C")

    given = arrange(problem.start), arrange(problem.signals), problem.beta
    coding = {"rho": settings.rho, "RelaxParam": 1.8, "AutoRho": {"Enabled": False}, "FastSolve": True}
    began = time.perf_counter()
    if problem.learns:
        learner, methods = cbpdndl.ConvBPDNDictLearn, {"xmethod": "admm", "dmethod": "pgm"}
        options = {"MaxMainIter": iterations, "CBPDN": coding, "CCMOD": {"L": settings.step, "FastSolve": True}}
        solver = learner(*given, learner.Options(options, **methods), dimK=1, dimN=axes, **methods)
    else:
        options = {"MaxMainIter": iterations, **coding}
        solver = cbpdn.ConvBPDN(*given, cbpdn.ConvBPDN.Options(options), dimK=1, dimN=axes)
    solver.solve()
    seconds = time.perf_counter() - began

    def restore(array: Any, *shape: int) -> Array:
        return np.asarray(array, float).reshape(shape).transpose(axes + 1, axes, *range(axes))

    filters = restore(solver.getdict(), *size, channels, count) if problem.learns else problem.start
    codes = restore(solver.getcoef(), *problem.signals.shape[2:], len(problem.signals), count).swapaxes(0, 1)
    return seconds, problem.objective(filters, codes, centred=False)


def search(problem: Problem, rho: float | None, step: float | None) -> Settings:
    """The best of a small grid round values that follow the data's scale. It also plans FFTW's transforms."""
    rms, energy = float(problem.signals.std()), float(np.square(problem.signals).sum())
    rhos = [rho] if rho else [factor * problem.beta / rms for factor in (2, 4, 8)]
    steps = [step or 1.0] if step or not problem.learns else [factor * energy for factor in (0.01, 0.03, 0.09)]
    grid = [Settings(*pair) for pair in itertools.product(rhos, steps)]

    def reached(settings: Settings) -> float:
        objective = run(problem, settings, SEARCH_ITERATIONS if len(grid) > 1 else 1)[1]
        return objective if math.isfinite(objective) else math.inf

    return min(grid, key=reached)
