"""SPORCO's iteration, written for any library with NumPy's interface. With CuPy it runs on a GPU and uses cuFFT.

SPORCO's own dictionary learner does not run on CuPy. This rival takes the same steps in f32: relaxed ADMM on the codes,
and an accelerated projected gradient step on the filters.
"""

import importlib
import math
import sys
import time
from typing import Any

import numpy as np

from .baseline import RELAXATION, Settings
from .problem import Array, Problem


def import_library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        sys.exit(
            f"error: {name} is missing; install its build for your CUDA: {sys.executable} -m pip install cupy-cuda12x"
        )


class Solver:
    """Spectra have axes (n, k, c, ...), with length 1 for an axis that an array does not have."""

    def __init__(self, library: Any, problem: Problem, settings: Settings) -> None:
        self.xp = library
        self.problem = problem
        self.settings = settings
        self.shape = problem.signals.shape[2:]
        self.axes = tuple(range(3, 3 + len(self.shape)))
        self.signals = self.transform(library.asarray(problem.signals[:, None], dtype="float32"))
        self.filters = library.asarray(problem.start[None], dtype="float32")
        self.codes = library.zeros((len(problem.signals), len(problem.start), 1, *self.shape), dtype="float32")
        self.scaled_dual = library.zeros_like(self.codes)
        self.use_filters()
        self.extrapolated = self.dictionary
        self.momentum_index = 1.0

    def transform(self, array: Any) -> Any:
        return self.xp.fft.rfftn(array, s=self.shape, axes=self.axes)

    def invert(self, spectrum: Any) -> Any:
        return self.xp.fft.irfftn(spectrum, s=self.shape, axes=self.axes)

    def residual(self, dictionary: Any, codes: Any) -> Any:
        return self.signals - (dictionary * codes).sum(axis=1, keepdims=True)

    def use_filters(self) -> None:
        """Transform the filters, and invert DDᴴ + ρI at each frequency."""
        self.dictionary = self.transform(self.filters)
        gram = self.xp.einsum("ka...,kb...->...ab", self.dictionary[0], self.dictionary[0].conj())
        channels = gram.shape[-1]
        shifted = gram + self.settings.rho * self.xp.eye(channels, dtype="float32")
        self.inverse = 1 / shifted if channels == 1 else self.xp.linalg.inv(shifted)

    def improve_codes(self) -> None:
        """Take one ADMM iteration. By the Woodbury identity, its solve needs only the small `inverse`."""
        centre = self.transform(self.codes - self.scaled_dual)
        weights = self.xp.einsum("...ab,nkb...->nka...", self.inverse, self.residual(self.dictionary, centre))
        solution = self.invert(centre + (self.dictionary.conj() * weights).sum(axis=2, keepdims=True))
        point = RELAXATION * solution + (1 - RELAXATION) * self.codes + self.scaled_dual
        threshold = self.problem.beta / self.settings.rho
        self.scaled_dual = point.clip(-threshold, threshold)
        self.codes = point - self.scaled_dual

    def improve_filters(self) -> None:
        codes = self.transform(self.codes)
        descent = (codes.conj() * self.residual(self.extrapolated, codes)).sum(axis=0, keepdims=True)
        window = tuple(slice(taps) for taps in self.filters.shape)
        filters = self.invert(self.extrapolated + descent / self.settings.step)[window]
        self.filters = filters / self.xp.sqrt(self.xp.square(filters).sum(axis=(2, *self.axes), keepdims=True))
        previous = self.dictionary
        self.use_filters()
        next_index = 0.5 + math.sqrt(0.25 + self.momentum_index**2)
        self.extrapolated = self.dictionary + (self.momentum_index - 1) / next_index * (self.dictionary - previous)
        self.momentum_index = next_index


def to_host(array: Any) -> Array:
    return np.asarray(array if isinstance(array, np.ndarray) else array.get(), dtype=float)


def run(library: Any, problem: Problem, settings: Settings, iterations: int) -> tuple[float, float]:
    """Return the time in seconds, and the objective. The time includes the upload, but not the download."""
    start_time = time.perf_counter()
    solver = Solver(library, problem, settings)
    for _ in range(iterations):
        solver.improve_codes()
        if problem.learns:
            solver.improve_filters()
    # Reading one value waits for the GPU.
    float(solver.codes.ravel()[0] + solver.filters.ravel()[0])
    seconds = time.perf_counter() - start_time
    return seconds, problem.objective(to_host(solver.filters[0]), to_host(solver.codes[:, :, 0]), centred=False)
