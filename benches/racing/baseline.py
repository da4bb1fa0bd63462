"""Runs SPORCO, the baseline: ADMM coding in f32, with proximal-gradient dictionary updates."""

import itertools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sporco.admm import cbpdn
from sporco.dictlrn import cbpdndl

from .problem import Array, Problem

SEARCH_ITERATIONS = 30
RELAXATION = 1.8


class Settings(NamedTuple):
    rho: float
    step: float


# Runs a number of iterations, and returns the time in seconds and the objective.
Rival = Callable[[Problem, Settings, int], tuple[float, float]]


def to_sporco(array: Array) -> Any:
    """Reorder the axes from (n or k, c, ...) to SPORCO's (..., [c], n or k), and convert to f32."""
    reordered = np.moveaxis(array, (0, 1), (-1, -2))
    return (reordered if array.shape[1] > 1 else reordered.squeeze(-2)).astype(np.float32, order="C")


def from_sporco(problem: Problem, filters: Any | None, codes: Any) -> tuple[Array, Array]:
    """Return filters (k, c, ...) and codes (n, k, ...). If `filters` is None, the initial filters are returned."""
    count, channels, *size = problem.start.shape
    codes = np.asarray(codes, float).reshape(*problem.signals.shape[2:], len(problem.signals), count)
    if filters is not None:
        filters = np.moveaxis(np.array(filters, float).reshape(*size, channels, count), (-1, -2), (0, 1))
    return problem.start if filters is None else filters, np.moveaxis(codes, (-2, -1), (0, 1))


def run(problem: Problem, settings: Settings, iterations: int) -> tuple[float, float]:
    """Return SPORCO's time in seconds, and the objective that SPORCO reaches."""
    inputs = (to_sporco(problem.start), to_sporco(problem.signals), problem.beta)
    axes = problem.start.ndim - 2
    coding = {"rho": settings.rho, "RelaxParam": RELAXATION, "AutoRho": {"Enabled": False}, "FastSolve": True}
    start_time = time.perf_counter()
    if problem.learns:
        learner = cbpdndl.ConvBPDNDictLearn
        methods = {"xmethod": "admm", "dmethod": "pgm"}
        options = {"MaxMainIter": iterations, "CBPDN": coding, "CCMOD": {"L": settings.step, "FastSolve": True}}
        solver = learner(*inputs, learner.Options(options, **methods), dimK=1, dimN=axes, **methods)
    else:
        options = {"MaxMainIter": iterations, **coding}
        solver = cbpdn.ConvBPDN(*inputs, cbpdn.ConvBPDN.Options(options), dimK=1, dimN=axes)
    solver.solve()
    seconds = time.perf_counter() - start_time
    filters, codes = from_sporco(problem, solver.getdict() if problem.learns else None, solver.getcoef())
    return seconds, problem.objective(filters, codes, centred=False)


def search(rival: Rival, problem: Problem, rho: float | None, step: float | None) -> Settings:
    """Return the best settings in a small grid that is scaled to the data. The search also plans the FFTs."""
    rms = float(problem.signals.std())
    energy = float(np.square(problem.signals).sum())
    rhos = [rho] if rho else [factor * problem.beta / rms for factor in (2, 4, 8)]
    steps = [step or 1.0] if step or not problem.learns else [factor * energy for factor in (0.01, 0.03, 0.09)]
    grid = [Settings(*pair) for pair in itertools.product(rhos, steps)]

    def final_objective(settings: Settings) -> float:
        objective = rival(problem, settings, SEARCH_ITERATIONS if len(grid) > 1 else 1)[1]
        return objective if math.isfinite(objective) else math.inf

    return min(grid, key=final_objective)
