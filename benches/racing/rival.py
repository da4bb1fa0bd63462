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


def to_sporco(array: Array) -> Any:
    """(n or k, c, ...) becomes (..., [c], n or k)."""
    last = np.moveaxis(array, (0, 1), (-1, -2))
    return (last if array.shape[1] > 1 else last.squeeze(-2)).astype(np.float32, order="C")


def from_sporco(problem: Problem, filters: Any | None, codes: Any) -> tuple[Array, Array]:
    """Filters (k, c, ...), which are the start if there are none, and codes (n, k, ...)."""
    count, channels, *size = problem.start.shape
    codes = np.asarray(codes, float).reshape(*problem.signals.shape[2:], len(problem.signals), count)
    if filters is not None:
        filters = np.moveaxis(np.array(filters, float).reshape(*size, channels, count), (-1, -2), (0, 1))
    return problem.start if filters is None else filters, np.moveaxis(codes, (-2, -1), (0, 1))


def run(problem: Problem, settings: Settings, iterations: int) -> tuple[float, float]:
    """The seconds that it takes, and the objective that it reaches."""
    given, axes = (to_sporco(problem.start), to_sporco(problem.signals), problem.beta), problem.start.ndim - 2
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
    filters, codes = from_sporco(problem, solver.getdict() if problem.learns else None, solver.getcoef())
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
