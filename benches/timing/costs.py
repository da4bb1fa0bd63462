"""Measures jobs and their yardsticks, each in a new process."""

import json
import multiprocessing
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import fft

from . import jobs
from .inputs import Kind, read_input

T = TypeVar("T")

#: A child inherits its parent's peak memory, so a small process starts each command.
LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print([time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss])
sys.exit(status != 0)
"""
#: `ru_maxrss` counts bytes on macOS, and otherwise KiB.
UNITS_PER_MIB = 2**20 if sys.platform == "darwin" else 2**10


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    mib: float

    def serial_share(self, threads: int) -> float:
        """Return the share of the work that one thread did alone, if all threads shared the rest."""
        share = (threads * self.seconds / self.cpu_seconds - 1) / (threads - 1) if threads > 1 else 1.0
        return min(max(share, 0.0), 1.0)


def in_new_process(function: Callable[..., T], *arguments: object) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def of_command(command: list[str], folder: Path) -> Cost:
    done = subprocess.run([sys.executable, "-S", "-c", LAUNCHER, *command], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    seconds, cpu_seconds, peak = json.loads(done.stdout)
    return Cost(seconds, cpu_seconds, peak / UNITS_PER_MIB)


def of_call(feature: str, kind: Kind, path: Path) -> Cost | None:
    """Time a Python call. The memory is what the call adds to the interpreter and its arguments."""
    warnings.simplefilter("ignore")
    call = jobs.call(feature, kind, path)
    if call is None:
        return None
    peak, start, cpu_start = (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        time.perf_counter(),
        time.process_time(),
    )
    call()
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak
    return Cost(time.perf_counter() - start, time.process_time() - cpu_start, added / UNITS_PER_MIB)


def yardsticks(kind: Kind, path: Path) -> tuple[float, float]:
    """Return the CPU seconds of reading the input as f64, and of one pass of a solver that has dense codes.

    Such a pass transforms each channel and each filter's map forth and back. SPORCO takes one in each iteration.
    """
    start = time.process_time()
    samples = read_input(path).astype(np.float64)
    reading = time.process_time() - start
    sides = [side for axis, side in zip(kind.axes, samples.shape, strict=True) if axis != "c"]
    plane = np.ones([fft.next_fast_len(side, real=True) for side in sides], np.float32)
    times = []
    for _ in range(3):
        start = time.process_time()
        fft.irfftn(fft.rfftn(plane), plane.shape)
        times.append(time.process_time() - start)
    return reading, min(times) * (kind.channels + kind.filters)
