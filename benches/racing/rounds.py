"""Runs the rival and dcsc-gpu alternately, and recomputes the objective of each result."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from . import array_rival, baseline
from .problem import Problem, load, samples


def run_dcsc(program: Path, problem: Problem, device: str, target: float) -> tuple[float, float]:
    """Return the time of the whole dcsc-gpu process in seconds, and the objective of the files that it wrote."""
    axes = "tyx"[5 - problem.signals.ndim :]
    job = "learn --init start.npy -o d.npz --save-codes z.npz" if problem.learns else "encode -d start.npy -o z.npz"
    flags = f"x.npy --axes nc{axes} --dictionary-axes kc{axes} --beta {problem.beta} --target-objective {target} --json"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = [str(program), *job.split(), *flags.split(), "--device", device]
        np.save(folder / "x.npy", problem.signals)
        np.save(folder / "start.npy", problem.start)
        start_time = time.perf_counter()
        process = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        seconds = time.perf_counter() - start_time
        if process.returncode != 0:
            sys.exit(process.stderr)
        if json.loads(process.stdout)["stop_reason"] != "target_objective":
            sys.exit(f"error: dcsc-gpu on {device} did not reach the rival's objective of {target}")
        filters = np.load(folder / "d.npz")["filters"].astype(float) if problem.learns else problem.start
        codes = np.zeros((len(problem.signals), len(filters), *problem.signals.shape[2:]))
        with np.load(folder / "z.npz") as stored:
            codes[tuple(stored["indices"].T)] = stored["values"]
    return seconds, problem.objective(filters, codes, centred=True)


def race(program: Path, assets: Path, arguments: argparse.Namespace) -> dict[str, Any]:
    signals = np.load(arguments.signals).astype(float) if arguments.signals else samples(assets)
    problem = load(signals, arguments.filters, arguments.beta, not arguments.encode)
    rival: baseline.Rival = baseline.run
    if arguments.rival != "sporco":
        rival = partial(array_rival.run, array_rival.import_library(arguments.rival))
    settings = baseline.search(rival, problem, arguments.rho, arguments.step)
    results: dict[str, list[tuple[float, float]]] = {
        solver: [] for solver in [arguments.rival, *(arguments.device or ["cpu"])]
    }
    for _ in range(arguments.runs):
        for solver, runs in results.items():
            if solver == arguments.rival:
                runs.append(rival(problem, settings, arguments.iterations))
            else:
                runs.append(run_dcsc(program, problem, solver, results[arguments.rival][-1][1]))
            print(f"{solver}: {runs[-1][0]:.3f} s, objective {runs[-1][1]:.6g}", file=sys.stderr)

    def summary(runs: list[tuple[float, float]]) -> dict[str, float]:
        speed_up = median(other[0] / run[0] for other, run in zip(results[arguments.rival], runs, strict=True))
        return {"seconds": median(run[0] for run in runs), "objective": runs[-1][1], "speed_up": speed_up}

    return {"sporco_settings": settings._asdict(), **{solver: summary(runs) for solver, runs in results.items()}}
