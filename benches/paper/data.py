"""Loads the inputs of the experiments, with axes (n, c, ...), and applies the paper's contrast normalisation."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from racing.problem import Array

import dcsc

FRAMES = 10


def command(*arguments: object) -> str:
    """Run `dcsc-gpu`, and return its standard output."""
    process = subprocess.run([sys.executable, "-m", "dcsc", *map(str, arguments)], capture_output=True, text=True)
    if process.returncode != 0:
        sys.exit(process.stderr)
    return process.stdout


def _read(path: Path, *flags: str) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        command("convert", path.resolve(), "--resize", "100x100", *flags, "--to", "npy", "-o", f"{folder}/x.npy")
        return np.asarray(np.load(f"{folder}/x.npy"), float)


def _normalised(signals: Array) -> Array:
    """Apply the contrast normalisation of `learn`, by using the background and the gain that `encode` stores."""
    axes = "nc" + "tyx"[5 - signals.ndim :]
    dummy_dictionary = dcsc.Dictionary(np.ones((1, signals.shape[1], *[1] * (signals.ndim - 2))))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        codes = dcsc.encode(signals, dummy_dictionary, axes=axes, preprocess="contrast", beta=1, max_iterations=0)
        codes.save(f"{folder}/z")
        with np.load(f"{folder}/z") as stored:
            background, gain = (stored[name].reshape(signals.shape) for name in ("background", "gain"))
    return np.asarray((signals - background) / np.where(gain > 0, gain, np.inf))


def pictures(path: Path, grey: bool) -> Array:
    return _normalised(_read(path, *["--grey"] * grey))


def clip(path: Path | None, stills: Path) -> Array:
    if path is not None:
        return _normalised(_read(path, "--video", "--frames", f"0:{FRAMES}")[:1])
    first = _read(stills)[:1]
    return _normalised(np.stack([np.roll(first, (frame // 2, frame), (2, 3)) for frame in range(FRAMES)], axis=2))


def centre_crop(signals: Array, side: int) -> Array:
    start = (signals.shape[-1] - side) // 2
    return signals[..., start : start + side, start : start + side]


def crops(signals: Array, count: int, side: int) -> Array:
    """Return `count` square crops at seeded random positions. The crops cycle through the pictures."""
    corners = np.random.default_rng(0).integers(0, signals.shape[-1] - side + 1, (count, 2))
    return np.stack(
        [signals[index % len(signals), :, y : y + side, x : x + side] for index, (y, x) in enumerate(corners)]
    )
