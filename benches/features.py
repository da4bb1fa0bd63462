#!/usr/bin/env python3
"""Times every feature on the CPU, through the command and through Python, on inputs that are drawn from a seed.

    benches/features.py [--seed N] [--kinds colour volume] [--features learn encode] [--sizes tiny usual]

The script prints one row of a Markdown table for each kind of input and each feature. The cells of the first four
columns hold the tiny, the usual and the large input.

    CPU s       The command's seconds on all threads together.
    MiB         Its peak memory.
    Python      The call's seconds over the command's. The call gets an array, and writes no file.
    yardstick   The CPU seconds in passes of a solver with dense codes, or in readings of the input.
    growth      The large input's CPU seconds and memory over the usual one's, which has a tenth of its size.
    serial      The share of the largest input's work that one thread did alone. Waiting for the disk counts too.

A feature without a command shows the figures of its call. The Python package is a thin layer over the Rust API.
"""

import argparse
import json
import os
import random
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import tools

if TYPE_CHECKING:
    from timing.costs import Cost


class Measurement(NamedTuple):
    cost: "Cost"
    python_ratio: float | None
    yardsticks: float


def parse_arguments() -> argparse.Namespace:
    from timing.inputs import KINDS, SIZES
    from timing.jobs import FEATURES

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=random.randrange(10_000), help="default: a new one")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--features", nargs="+", choices=FEATURES, default=FEATURES)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument("--program", type=Path, help="time this build and the installed package, and build nothing")
    parser.add_argument("--no-python", action="store_true", help="time only the commands")
    parser.add_argument("--keep", type=Path, help="leave the inputs and the commands in this folder, for a profiler")
    return parser.parse_args()


def measure(arguments: argparse.Namespace, name: str, size: str, folder: Path) -> dict[str, Measurement]:
    """Run the chosen features on one input."""
    from timing import costs, inputs, jobs

    kind = inputs.KINDS[name]
    folder.mkdir(parents=True, exist_ok=True)
    shape = inputs.draw_shape(kind, size, arguments.seed)
    path = costs.in_new_process(inputs.write_inputs, kind, shape, arguments.seed, folder)
    reading, dense_pass = costs.in_new_process(costs.yardsticks, kind, path)
    needs_codes = set(arguments.features) & set(jobs.FEATURES[1 : jobs.FEATURES.index("denoise")])
    measurements = {}
    for feature in jobs.FEATURES:
        if feature not in arguments.features and not (needs_codes and feature in jobs.FEATURES[:2]):
            continue
        of_command = of_call = None
        if command := jobs.command(feature, kind, path):
            (folder / f"{feature}.json").write_text(json.dumps(command))
            device = [] if feature in jobs.FILE_FEATURES else ["--device", "cpu"]
            of_command = costs.of_command([str(arguments.program), *command, *device], folder)
        if feature not in arguments.features:
            continue
        if not arguments.no_python:
            of_call = costs.in_new_process(costs.of_call, feature, kind, path)
        if cost := of_command or of_call:
            ratio = of_call.seconds / of_command.seconds if of_call and of_command else None
            yardstick = reading if feature in jobs.FILE_FEATURES else dense_pass
            measurements[feature] = Measurement(cost, ratio, cost.cpu_seconds / yardstick)
    (folder / "dense.npy").unlink(missing_ok=True)
    return measurements


def cell(values: Iterable[float | None]) -> str:
    return ", ".join(f"{value:.0f}" if value >= 10 else f"{value:.2g}" for value in values if value is not None)


def row(by_size: dict[str, Measurement]) -> list[str]:
    all_costs = [measurement.cost for measurement in by_size.values()]
    growth = []
    if {"usual", "large"} <= set(by_size):
        usual, large = by_size["usual"].cost, by_size["large"].cost
        growth = [large.cpu_seconds / usual.cpu_seconds, large.mib / usual.mib if usual.mib else None]
    return [
        cell(cost.cpu_seconds for cost in all_costs),
        cell(cost.mib for cost in all_costs),
        cell(measurement.python_ratio for measurement in by_size.values()),
        cell(measurement.yardsticks for measurement in by_size.values()),
        cell(growth),
        f"{all_costs[-1].serial_share(os.cpu_count() or 1):.0%}",
    ]


def main() -> None:
    tools.enter_environment()
    arguments = parse_arguments()
    if not arguments.program:
        arguments.program = tools.build_program()
        tools.install_package()
    arguments.program = arguments.program.resolve()
    print(f"seed {arguments.seed}\n\n| input | feature | CPU s | MiB | Python | yardstick | growth | serial |")
    print("|---" * 8 + "|")
    for name in arguments.kinds:
        with tempfile.TemporaryDirectory() as temporary:
            root = (arguments.keep or Path(temporary)).resolve()
            by_size = {size: measure(arguments, name, size, root / f"{name}-{size}") for size in arguments.sizes}
        for feature in by_size[arguments.sizes[0]]:
            cells = row({size: measurements[feature] for size, measurements in by_size.items()})
            print("|", " | ".join([name, feature, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
