"""Times the layer against FISTA unrolled in PyTorch, and measures what an `Encoder` adds to a small call.

FISTA takes as many steps as it needs to reach the layer's objective. Each side runs in a process of its own, and its
memory is the growth of that process's peak during the passes. FISTA's steps for the whole batch would not fit in the
memory of most machines, so it takes a few pictures at a time, and its memory is that of those few.
It still needs 16 GB.
"""

import argparse
import math
import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import islice

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

import dcsc
from dcsc.torch import sparse_code, synthesize

PICTURES, SIDE, FILTERS, TAPS = 32, 64, 32, 7
FISTA_PICTURES = 4
WINDOWS, WINDOW = 1000, 256


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def seconds(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def fista(x: Tensor, filters: Tensor, beta: Tensor) -> Iterator[Tensor]:
    """Yield the codes after each step, whose size is the exact 1/‖D‖²."""
    step = 1 / torch.fft.rfft2(filters.detach(), x.shape[2:]).abs().square().sum(0).max()
    codes = ahead = x.new_zeros(len(x), len(filters), *x.shape[2:])
    momentum = 1.0
    while True:
        residual = functional.pad(x - synthesize(ahead, filters), [TAPS // 2] * 4, "circular")
        moved = ahead + functional.conv2d(residual, step * filters)
        earlier, codes = codes, functional.softshrink(moved / (step * beta), 1.0) * (step * beta)
        last, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        ahead = torch.lerp(codes, earlier, (1 - last) / momentum)
        yield codes


def passes(inputs: list[Tensor], steps: int | None) -> tuple[float, float]:
    """Return the seconds and the megabytes of a forward and a backward pass. Without `steps`, the layer runs."""
    batch, filters, beta = (tensor.clone().requires_grad_() for tensor in inputs)

    def both() -> None:
        for x in torch.split(batch, FISTA_PICTURES if steps else PICTURES):
            codes = next(islice(fista(x, filters, beta), steps - 1, None)) if steps else sparse_code(x, filters, beta)
            torch.autograd.grad((synthesize(codes, filters) - x).square().sum(), [x, filters, beta])

    before = peak_megabytes()
    return seconds(both, 1 if steps else 5), peak_megabytes() - before


def in_own_process(inputs: list[Tensor], steps: int | None) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(passes, inputs, steps).result()


def race_fista(random: np.random.Generator, beta: float) -> None:
    photographs = dcsc.samples()
    learned = dcsc.learn(photographs, axes="nyx", filters=FILTERS, filter_size=TAPS, preprocess="highpass", beta=beta)
    details = photographs - np.asarray(dcsc.encode(photographs, learned, axes="nyx").background)
    corners = random.integers([len(details), *(size - SIDE for size in details.shape[1:])], size=(PICTURES, 3))
    crops = np.array([details[[n], y : y + SIDE, x : x + SIDE] for n, y, x in corners])
    x, filters, weight = inputs = [torch.tensor(own, dtype=torch.float32) for own in (crops, learned.filters, beta)]

    def objective(codes: Tensor) -> float:
        return float(0.5 * (x - synthesize(codes, filters)).double().square().sum() + beta * codes.double().abs().sum())

    codes = sparse_code(x, filters, beta)
    target = objective(codes)
    steps = next(step for step, own in enumerate(fista(x, filters, weight), 1) if objective(own) <= target)
    print(f"FISTA needs {steps} steps", flush=True)
    ours, theirs = (in_own_process(inputs, own) for own in (None, steps))
    print(f"the layer: {ours[0]:.3f} s, {ours[1]:.0f} MB, {codes.count_nonzero() / x.numel():.2f} codes for each pixel")
    print(f"FISTA: {theirs[0]:.2f} s, {theirs[1]:.0f} MB for {FISTA_PICTURES} pictures")
    print(f"the layer is {theirs[0] / ours[0]:.0f} times as fast, in {ours[1] / theirs[1]:.3f} of the memory")


def time_small_calls(random: np.random.Generator) -> None:
    filters = random.standard_normal((8, 1, 16)) / 4
    windows = random.standard_normal((WINDOWS, 1, WINDOW), np.float32)
    encoder = dcsc.Encoder(dcsc.Dictionary(filters), beta=2.0, axes="nx")
    batch = seconds(lambda: encoder(windows[:, 0]), 5)
    before = peak_megabytes()
    each = seconds(lambda: [encoder(window).nonzeros for window in windows], 5)
    print(f"{WINDOW} samples: {1e3 * each / WINDOWS:.3f} ms in a call, and {1e3 * batch / WINDOWS:.3f} ms in a batch")
    print(f"{5 * WINDOWS} calls raised the peak by {peak_megabytes() - before:.1f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--beta", type=float, default=0.1)
    arguments = parser.parse_args()
    time_small_calls(np.random.default_rng(arguments.seed))
    race_fista(np.random.default_rng(arguments.seed), arguments.beta)
