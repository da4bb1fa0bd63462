"""Runs the two sides in turn, and checks what each returns."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from . import rival
from .problem import Problem, load, samples


def run_ours(program: Path, problem: Problem, device: str, target: float) -> tuple[float, float]:
    """The seconds of the whole process, and the objective of the files that it wrote."""
    axes = "tyx"[5 - problem.signals.ndim :]
    job = "learn --init start.npy -o d.npz --save-codes z.npz" if problem.learns else "encode -d start.npy -o z.npz"
    flags = f"x.npy --axes nc{axes} --dictionary-axes kc{axes} --beta {problem.beta} --target-objective {target} --json"
    with tempfile.TemporaryDirectory() as name:
        folder, command = Path(name), [str(program), *job.split(), *flags.split(), "--device", device]
        np.save(folder / "x.npy", problem.signals)
        np.save(folder / "start.npy", problem.start)
        began = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        seconds = time.perf_counter() - began
        if done.returncode != 0:
            sys.exit(done.stderr)
        if json.loads(done.stdout)["stop_reason"] != "target_objective":
            sys.exit(f"error: dcsc-gpu on {device} did not reach SPORCO's objective of {target}")
        filters = np.load(folder / "d.npz")["filters"].astype(float) if problem.learns else problem.start
        codes = np.zeros((len(problem.signals), len(filters), *problem.signals.shape[2:]))
        with np.load(folder / "z.npz") as stored:
            codes[tuple(stored["indices"].T)] = stored["values"]
    return seconds, problem.objective(filters, codes, centred=True)


def race(program: Path, assets: Path, arguments: argparse.Namespace) -> dict[str, Any]:
    signals = np.load(arguments.signals).astype(float) if arguments.signals else samples(assets)
    problem = load(signals, arguments.filters, arguments.beta, not arguments.encode)
    settings = rival.search(problem, arguments.rho, arguments.step)
    results: dict[str, list[tuple[float, float]]] = {side: [] for side in ["sporco", *(arguments.device or ["cpu"])]}
    for _ in range(arguments.runs):
        for side, runs in results.items():
            if side == "sporco":
                runs.append(rival.run(problem, settings, arguments.iterations))
            else:
                runs.append(run_ours(program, problem, side, results["sporco"][-1][1]))
            print(f"{side}: {runs[-1][0]:.3f} s, objective {runs[-1][1]:.6g}", file=sys.stderr)

    def summary(runs: list[tuple[float, float]]) -> dict[str, float]:
        lead = median(theirs[0] / ours[0] for theirs, ours in zip(results["sporco"], runs, strict=True))
        return {"seconds": median(run[0] for run in runs), "objective": runs[-1][1], "speed_up": lead}

    return {"sporco_settings": settings._asdict(), **{side: summary(runs) for side, runs in results.items()}}
