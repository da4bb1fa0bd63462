#!/usr/bin/env python3
"""Times `encode --coder auto` against the better of the two coders, on the CPU.

    benches/coders.py [--seed N]

The synthetic problems differ in their channels, filter sizes, coherence of the filters and β. A
fixed coder is stopped once it has taken as long as `auto`, because it can then no longer be faster.
"""

import argparse
import itertools
import json
import math
import subprocess
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

import tools


class Size(NamedTuple):
    channels: int
    filters: int
    filter_size: tuple[int, ...]
    shape: tuple[int, ...]


SIZES = [
    Size(1, 8, (16,), (12000,)),
    Size(1, 32, (100,), (6000,)),
    Size(2, 12, (400,), (6000,)),
    Size(8, 24, (64,), (3000,)),
    Size(32, 32, (16,), (3000,)),
    Size(128, 16, (32,), (2000,)),
    Size(1, 32, (8, 8), (72, 80)),
    Size(1, 16, (16, 16), (72, 80)),
    Size(3, 20, (11, 11), (72, 80)),
]
KINDS = ["white", "smooth", "alike"]
BETA_RATIOS = [0.2, 0.02, 0.002, 0.0002]


def write_problem(folder: Path, size: Size, kind: str, seed: int) -> None:
    """Write filters of one kind, and a noisy sparse sum of them."""
    import numpy as np
    from scipy.ndimage import gaussian_filter
    from scipy.signal import fftconvolve

    random = np.random.default_rng(seed)
    axes = len(size.shape)
    width = {"white": 0.0, "smooth": size.filter_size[0] / 8, "alike": 1.0}[kind]
    filters = gaussian_filter(
        random.normal(size=(size.filters, size.channels, *size.filter_size)), (0, 0) + (width,) * axes
    )
    if kind == "alike":
        filters = filters[:1] + 0.15 * filters
    filters /= np.sqrt((filters**2).sum(axis=tuple(range(1, axes + 2)), keepdims=True))
    codes = random.normal(size=(size.filters, *size.shape))
    codes *= random.random(codes.shape) < 0.05 / size.filters
    channels = [
        sum(fftconvolve(z, d, "same") for z, d in zip(codes, filters[:, c], strict=True)) for c in range(size.channels)
    ]
    signal = np.array(channels) / np.std(channels) + 0.3 * random.normal(size=(size.channels, *size.shape))
    np.save(folder / "x.npy", signal.astype("f4"))
    np.save(folder / "d.npy", filters.astype("f4"))


def seconds(program: Path, folder: Path, axes: str, flags: list[str]) -> float:
    """The time to converge, or infinity if the run stopped for another reason."""
    command = [str(program), "encode", "x.npy", "--axes", f"c{axes}", "-d", "d.npy", "--dictionary-axes", f"kc{axes}"]
    command += ["--device", "cpu", "-o", "z.npz", "--json", *flags]
    report = json.loads(subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout)
    return float(report["seconds"]) if report["stop_reason"] == "converged" else float("inf")


def compare(program: Path, seed: int) -> None:
    ratios = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for size, kind, ratio in itertools.product(SIZES, KINDS, BETA_RATIOS):
            write_problem(folder, size, kind, seed)
            axes = "yx"[-len(size.shape) :]
            flags = ["--beta-ratio", str(ratio)]
            auto = seconds(program, folder, axes, flags)
            flags += ["--time-limit", str(min(auto, 60))]
            fixed = [seconds(program, folder, axes, [*flags, "--coder", coder]) for coder in ("working-set", "admm")]
            # A problem on which `auto` does not converge counts as slow, even if no other coder converges.
            ratios.append(auto / min(auto, *fixed) if math.isfinite(auto) else math.inf)
            times = f"auto {auto:.2f} s, working set {fixed[0]:.2f} s, ADMM {fixed[1]:.2f} s"
            print(f"{size} {kind} {ratio}: {times}, x{ratios[-1]:.2f}", flush=True)
    slow = f"{sum(ratio > 2 for ratio in ratios)} of {len(ratios)} above x2"
    print(f"auto over the better coder: median x{median(ratios):.2f}, worst x{max(ratios):.2f}, {slow}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    tools.enter_environment()
    compare(tools.build_program(), seed)


if __name__ == "__main__":
    main()
