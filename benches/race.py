#!/usr/bin/env python3
"""Times dcsc-gpu and SPORCO from the same initial filters to the same objective, on the same cores.

    benches/race.py                                  learn from the embedded sample photographs
    benches/race.py SIGNALS.npy FILTERS.npy          learn from any data, starting from FILTERS
    benches/race.py SIGNALS.npy FILTERS.npy --encode find only the codes, with FILTERS fixed
    benches/race.py --rival cupy --device gpu        race on one NVIDIA GPU, against SPORCO's iteration on cuFFT

SIGNALS has axes (n, c, ...) and is already preprocessed. FILTERS has axes (k, c, ...).
The script builds dcsc-gpu, and on its first run installs SPORCO under target/. SPORCO's final
objective is the target for dcsc-gpu. SPORCO's time excludes Python's start-up and FFTW's planning.
The time of dcsc-gpu covers the whole process.
"""

import argparse
import json
from pathlib import Path

import tools


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("signals", nargs="?", type=Path)
    parser.add_argument("filters", nargs="?", type=Path, help="default: 49 Gaussian filters of 11x11 or 3x11x11")
    parser.add_argument("--encode", action="store_true", help="keep the filters fixed")
    parser.add_argument("--beta", type=float, default=0.5)
    parser.add_argument("--iterations", type=int, default=200, help="SPORCO's iterations (default: 200)")
    parser.add_argument("--rho", type=float, help="SPORCO's ADMM penalty (default: found by a short search)")
    parser.add_argument("--step", type=float, help="SPORCO's inverse step size L (default: found by a short search)")
    parser.add_argument("--device", action="append", help="a --device of dcsc-gpu; may be repeated (default: cpu)")
    parser.add_argument(
        "--rival",
        choices=["sporco", "cupy", "numpy"],
        default="sporco",
        help="SPORCO itself (the default), or SPORCO's iteration on that array library",
    )
    parser.add_argument("--runs", type=int, default=3, help="runs of each solver, for the medians (default: 3)")
    arguments = parser.parse_args()
    for path in (arguments.signals, arguments.filters):
        if path and not path.is_file():
            parser.error(f"{path} is not a file")
    if arguments.encode and not arguments.filters:
        parser.error("--encode needs FILTERS")
    if min(arguments.beta, arguments.iterations, arguments.runs) <= 0:
        parser.error("--beta, --iterations and --runs must be above 0")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    tools.enter_environment()

    from racing.rounds import race

    print(json.dumps(race(tools.build_program(), tools.ROOT / "assets", arguments), indent=1))


if __name__ == "__main__":
    main()
