#!/usr/bin/env python3
"""Measures how memory and the time of a learning iteration grow with the job. The script needs no Python packages.

    benches/scaling.py [--device cpu] [--coder auto] [--runs 3] [filters examples pixels odd threads]

A round runs each case of a study once. Each printed ratio compares a case with the first case in
the same round, and is the median over the rounds.
"""

import argparse
import json
import math
import os
import subprocess
import tempfile
from statistics import linear_regression, median
from typing import NamedTuple

from tools import ROOT, build_program

PICTURES = [str(path) for path in sorted((ROOT / "assets").glob("*.png"))]
RESIZED_PICTURE = [PICTURES[0], "--grey", "--resize"]
FILTERS = [25, 50, 100, 200, 400]
CASES = {
    "filters": {f"K = {count}": [*PICTURES[:2], "-k", str(count)] for count in FILTERS},
    "examples": {"6 pictures": [*PICTURES, "--grey"], "60 pictures": [*PICTURES * 10, "--grey"]},
    "pixels": {"200x200": [*RESIZED_PICTURE, "200"], "632x633": [*RESIZED_PICTURE, "632x633"]},
    "odd": {"512x512": [*RESIZED_PICTURE, "512"], "509x503": [*RESIZED_PICTURE, "509x503"]},
    "threads": {
        "2 threads": [*RESIZED_PICTURE, "512", "--threads", "2"],
        "1 thread": [*RESIZED_PICTURE, "512", "--threads", "1"],
    },
}


class Cost(NamedTuple):
    seconds: float
    memory: int


def measure(arguments: list[str], iterations: int) -> Cost:
    """Run `learn` once. The time excludes the first third of the iterations, whose codes are unusually dense."""
    with tempfile.TemporaryDirectory() as folder:
        command = [str(ROOT / "target/release/dcsc-gpu"), "learn", "--json", "--tolerance", "0", *arguments]
        command += ["--max-iterations", str(iterations)]
        child = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    first, *_, last = [record for record in json.loads(output)["history"] if record["iteration"] >= iterations // 3]
    return Cost((last["seconds"] - first["seconds"]) / (last["iteration"] - first["iteration"]), usage.ru_maxrss)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(CASES))
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--coder", default="auto")
    parser.add_argument("--iterations", type=int, default=24)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    if not set(options.studies) <= set(CASES) or options.iterations < 3 or options.runs < 1:
        parser.error(f"choose studies from {', '.join(CASES)}, and pass at least 3 iterations and 1 run")
    build_program()
    flags = ["--device", options.device, "--coder", options.coder]
    for study in options.studies:
        cases = CASES[study]
        rounds = [[measure(case + flags, options.iterations) for case in cases.values()] for _ in range(options.runs)]
        ratios = []
        for index, name in enumerate(cases):
            ratios.append(median(costs[index].seconds / costs[0].seconds for costs in rounds))
            memory = median(costs[index].memory / costs[0].memory for costs in rounds)
            milliseconds = 1e3 * median(costs[index].seconds for costs in rounds)
            print(f"{name:12} {milliseconds:9.1f} ms an iteration   time x{ratios[-1]:.2f}   memory x{memory:.2f}")
        if study == "filters":
            slope = linear_regression([math.log(count) for count in FILTERS], [math.log(r) for r in ratios]).slope
            print(f"log-log slope {slope:.2f}")
        print(flush=True)


if __name__ == "__main__":
    main()
