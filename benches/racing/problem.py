"""The problem that both dcsc-gpu and SPORCO solve, and its objective in f64."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from sporco.signal import tikhonov_filter

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Problem:
    signals: Array
    start: Array
    beta: float
    learns: bool

    def objective(self, filters: Array, codes: Array, centred: bool) -> float:
        """Return the objective of dense codes (n, k, ...). A code lies at its filter's first tap unless `centred`."""
        shape = self.signals.shape[2:]
        axes = tuple(range(2, self.signals.ndim))
        spectra = np.fft.rfftn(codes, axes=axes), np.fft.rfftn(filters, shape, axes=axes)
        estimate = np.fft.irfftn(np.einsum("nk...,kc...->nc...", *spectra), shape, axes=axes)
        if centred:
            estimate = np.roll(estimate, [-(taps // 2) for taps in filters.shape[2:]], axes)
        return float(0.5 * np.square(self.signals - estimate).sum() + self.beta * np.abs(codes).sum())


def samples(assets: Path) -> Array:
    """Return the embedded photographs in grey, high-pass filtered as in SPORCO's examples, with an RMS of 1."""
    pictures = [np.asarray(Image.open(path).convert("L"), float) for path in sorted(assets.glob("*.png"))]
    details: Array = np.stack([tikhonov_filter(picture, 5, 16)[1] for picture in pictures])[:, None]
    return details / float(details.std())


def load(signals: Array, filters: Path | None, beta: float, learns: bool) -> Problem:
    if filters is None and signals.ndim not in (4, 5):
        sys.exit(f"error: SIGNALS has shape {signals.shape}; give axes (n, c, [t], y, x), or give FILTERS too")
    if filters is None:
        start = np.random.default_rng(0).standard_normal((49, signals.shape[1], *(3, 11, 11)[5 - signals.ndim :]))
    else:
        start = np.load(filters).astype(float)
    if start.ndim != signals.ndim or start.ndim < 3 or start.shape[1] != signals.shape[1]:
        sys.exit(f"error: SIGNALS {signals.shape} and FILTERS {start.shape} need axes (n, c, ...) and (k, c, ...)")
    if learns:
        start /= np.sqrt(np.square(start).sum(axis=tuple(range(1, start.ndim)), keepdims=True))
    return Problem(signals, start, beta, learns)
