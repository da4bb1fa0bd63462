"""Draws the inputs of the benchmark from a seed."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage, signal

Floats = NDArray[np.float32]

#: The noise of every input, as a fraction of its range.
NOISE = 0.02


class Kind(NamedTuple):
    axes: str
    channels: int
    #: The positions of a tiny input and of a usual one. A large one has ten times as many as the usual one.
    tiny: int
    usual: int
    filters: int
    filter_size: int

    @property
    def dimensions(self) -> int:
        return len(self.axes.replace("c", ""))


KINDS = {
    "recording": Kind("x", 1, 1000, 300_000, 16, 64),
    "channels": Kind("cx", 32, 500, 100_000, 8, 32),
    "picture": Kind("yx", 1, 1000, 300_000, 32, 8),
    "colour": Kind("yxc", 3, 1000, 100_000, 32, 8),
    "volume": Kind("tyx", 1, 4000, 100_000, 16, 5),
}
SIZES = ["tiny", "usual", "large"]


def draw_shape(kind: Kind, size: str, seed: int) -> tuple[int, ...]:
    """Return sides that are seldom round. All sizes of one seed have the same proportions."""
    stretches = np.random.default_rng(seed).uniform(0.85, 1.15, kind.dimensions)
    positions = {"tiny": kind.tiny, "usual": kind.usual, "large": 10 * kind.usual}[size]
    return tuple(round(positions ** (1 / kind.dimensions) * stretch) for stretch in stretches)


def draw_recording(kind: Kind, length: int, random: np.random.Generator) -> Floats:
    """Return a few damped waveforms at random times, each with its own pattern over the channels."""
    taps = np.arange(kind.filter_size) / kind.filter_size
    samples = np.zeros((kind.channels, length), np.float32)
    for cycles in random.uniform(1, 6, kind.filters // 2):
        waveform = np.sin(2 * np.pi * cycles * taps) * np.sin(np.pi * taps) ** 2
        events = random.uniform(0.5, 1, length) * (random.random(length) < 1 / (kind.filters * kind.filter_size))
        trace = signal.oaconvolve(events, waveform, "same")
        for channel, weight in zip(samples, random.uniform(-0.5, 0.5, kind.channels), strict=True):
            channel += weight * trace
    return samples


def draw_scene(kind: Kind, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    """Return overlapping balls whose radii follow a power law. Such dead leaves have the statistics of photographs."""
    samples = np.full((kind.channels, *shape), 0.5, np.float32)
    radii = np.minimum(2.5 * random.random(math.prod(shape) // 60) ** (-1 / kind.dimensions), 60)
    for radius in np.sort(radii)[::-1]:
        centre = random.uniform(0, shape)
        box = tuple(
            slice(max(0, int(at - radius)), min(side, int(at + radius) + 1))
            for at, side in zip(centre, shape, strict=True)
        )
        inside = sum((grid - at) ** 2 for grid, at in zip(np.ogrid[box], centre, strict=True)) < radius**2
        colour = random.uniform(0.2, 0.8) + random.uniform(-0.1, 0.1, (kind.channels, 1))
        samples[(slice(None), *box)][:, inside] = colour
    blurred: Floats = ndimage.gaussian_filter(samples, (0, *[0.6] * len(shape)))
    return blurred


def write_inputs(kind: Kind, shape: tuple[int, ...], seed: int, folder: Path) -> Path:
    """Write `mask.npy` and the input, which is a PNG for pictures and otherwise an array. Return the input's path."""
    random = np.random.default_rng(seed)
    planes = draw_recording(kind, shape[0], random) if kind.dimensions == 1 else draw_scene(kind, shape, random)
    planes += NOISE * random.standard_normal(planes.shape, np.float32)
    samples = np.moveaxis(planes, 0, kind.axes.index("c")) if kind.channels > 1 else planes[0]
    np.save(folder / "mask.npy", random.random(samples.shape) < 0.7)
    if kind.dimensions != 2:
        np.save(folder / "input.npy", samples)
        return folder / "input.npy"
    Image.fromarray(np.uint8(np.clip(255 * samples, 0, 255))).save(folder / "input.png")
    return folder / "input.png"


def read_input(path: Path) -> Floats:
    is_array = path.suffix == ".npy"
    return np.asarray(np.load(path) if is_array else np.asarray(Image.open(path)) / np.float32(255), np.float32)
