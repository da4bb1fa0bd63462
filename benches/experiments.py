#!/usr/bin/env python3
"""Repeats the experiments of Affara, Ghanem and Wonka's paper, with SPORCO's ADMM solvers as the baselines.

    benches/experiments.py --quick                               a trial run on tiny problems
    benches/experiments.py --grey DIR --colour DIR --clip FILE   about an hour on two cores

The script installs SPORCO and the Python package of this checkout under target/. It writes plots, runs.csv and
curves.csv. docs/benchmarks.md has the conclusions.

The authors' MATLAB solvers are not available, so the baselines are SPORCO's ConvBPDN and consensus ADMM. "SPORCO's
schedule" alternates one iteration of each, and the "paper schedule" runs each to the paper's tolerance. All solvers get
the same contrast-normalised input and Gaussian filters, and compute in f32. A speed-up is the ratio of the times to the
lowest objective that both runs reached. A hollow mark is a run that met its time limit.
"""

import argparse
from pathlib import Path

import tools


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    assets = tools.ROOT / "assets"
    parser.add_argument("--grey", type=Path, default=assets, help="pictures to convert to grey (default: the samples)")
    parser.add_argument("--colour", type=Path, default=assets, help="colour pictures (default: the samples)")
    parser.add_argument("--clip", type=Path, help="a colour clip (default: a pan over the first colour picture)")
    parser.add_argument("-o", "--output", type=Path, default=Path("experiments"), help="default: experiments")
    parser.add_argument(
        "--side", type=int, default=50, help="experiments 4 to 6 use a central square of this side (default: 50)"
    )
    parser.add_argument("--patience", type=float, default=1.0, help="a factor for every time limit (default: 1)")
    parser.add_argument("--gpu", metavar="DEVICE", help="also run experiments 1 and 3 on this --device of dcsc-gpu")
    parser.add_argument("--quick", action="store_true", help="use tiny problems, to test the script")
    parser.add_argument("--resume", action="store_true", help="reuse finished runs with the same settings")
    parser.add_argument("--installed", action="store_true", help="install nothing, and use this Python's packages")
    arguments = parser.parse_args()
    for path in (arguments.grey, arguments.colour, arguments.clip):
        if path and not path.exists():
            parser.error(f"{path} does not exist")
    if not 11 <= arguments.side <= 100 or not arguments.patience > 0:
        parser.error("--side must be from 11 to 100, and --patience must be above 0")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    if not arguments.installed:
        tools.enter_environment()
        tools.install_package()

    from paper.studies import run_all

    run_all(arguments)


if __name__ == "__main__":
    main()
