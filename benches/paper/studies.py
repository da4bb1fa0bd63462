"""Defines and runs the experiments, which have the numbers of the paper's."""

import argparse
import sys
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from racing.problem import Array, Problem

from . import data, dual, plots, primal
from .runs import FAST, GPU, PAPER, PRIMAL, PRIMAL_PAPER, WORKING_SET, Case, Run, RunCache, Tables

AS_PUBLISHED = {PRIMAL: False, PRIMAL_PAPER: True}
DEFAULT_SOLVERS = {PRIMAL, PAPER, FAST, WORKING_SET}


@dataclass(frozen=True)
class Scale:
    """The sizes of the problems."""

    filters: int = 49
    taps: int = 11
    beta: float = 0.5
    betas: tuple[float, ...] = (0.25, 0.5, 1.0, 2.0)
    filter_counts: tuple[int, ...] = (25, 49, 100)
    example_counts: tuple[int, ...] = (10, 30, 100)
    #: The side of the pictures in experiments 1 to 3, in pixels.
    full_side: int = 100
    #: The side of the pictures in experiments 4 to 6.
    side: int = 50
    #: The side of a crop in the experiments that vary N.
    crop: int = 32
    coding_iterations: int = 300
    #: The time limits of one run, in seconds: for experiment 3, for experiments 4 and 5, and for experiment 6.
    limits: tuple[float, ...] = (600, 150, 40)
    #: On video, the paper schedule runs only the first two counts, because one of its iterations takes many minutes.
    video_filter_counts: tuple[int, ...] = (12, 25, 49, 100)


QUICK = Scale(4, 5, 0.5, (0.5, 1.0), (2, 4), (2, 3), 16, 12, 10, 20, (0.2, 0.1, 0.1), (2, 3, 4))


class Bench:
    def __init__(self, scale: Scale, cache: RunCache, gpu: str | None) -> None:
        self.scale = scale
        self.cache = cache
        self.dual_options = dual.OPTIONS | ({GPU: {"device": gpu, "coder": "admm"}} if gpu else {})

    def problem(self, signals: Array, filters: int, beta: float) -> Problem:
        """Return a learning problem. Every solver starts from the same Gaussian filters."""
        size = (3, self.scale.taps, self.scale.taps)[5 - signals.ndim :]
        start = np.random.default_rng(0).standard_normal((filters, signals.shape[1], *size))
        start /= np.sqrt(np.square(start).sum(axis=tuple(range(1, start.ndim)), keepdims=True))
        return Problem(signals, start, beta, learns=True)

    def _case(self, name: str, problem: Problem, solvers: dict[str, partial[Run]]) -> Case:
        case = Case(name, len(problem.signals), len(problem.start), problem.beta, {})
        for solver, solve in solvers.items():
            run = case.runs[solver] = self.cache.get_or_compute((*case[:4], problem.learns, solver), solve)
            _, seconds, objective = run.curve[-1]
            sizes = f"N = {case.examples}, K = {case.filters}, β = {case.beta}"
            print(f"{name}, {sizes}; {solver}: {objective:.6g} after {seconds:.3g} s ({run.stop})", file=sys.stderr)
        return case

    def learning(self, name: str, problem: Problem, limit: float, selected: Collection[str] = DEFAULT_SOLVERS) -> Case:
        solvers = {solver: partial(primal.run, problem, published, limit) for solver, published in AS_PUBLISHED.items()}
        for solver, options in self.dual_options.items():
            solvers[solver] = partial(dual.run, problem, time_limit=limit, **options)
        return self._case(name, problem, {solver: solve for solver, solve in solvers.items() if solver in selected})

    def coding(self, name: str, problem: Problem) -> tuple[Case, float]:
        """Run every solver on a coding problem. Return the runs and the optimal objective."""
        count = self.scale.coding_iterations
        solvers = {
            solver: partial(primal.run, problem, published, np.inf, count) for solver, published in AS_PUBLISHED.items()
        }
        for solver, options in self.dual_options.items():
            solvers[solver] = partial(dual.run, problem, tolerance=0, max_iterations=count, **options)
        optimum = dual.run(problem, tolerance=0, max_iterations=10 * count, **dual.OPTIONS[WORKING_SET])
        return self._case(name, problem, solvers), optimum.curve[-1].objective

    def over_filters(self, name: str, signals: Array, limit: float) -> list[Case]:
        problems = (self.problem(signals, count, self.scale.beta) for count in self.scale.filter_counts)
        return [self.learning(name, problem, limit) for problem in problems]

    def over_video_filters(self, name: str, clip: Array, limit: float) -> list[Case]:
        problems = [self.problem(clip, count, self.scale.beta) for count in self.scale.video_filter_counts]
        return [
            self.learning(name, problem, limit, DEFAULT_SOLVERS - {PAPER} if index > 1 else DEFAULT_SOLVERS)
            for index, problem in enumerate(problems)
        ]

    def over_examples(self, name: str, pictures: Array, limit: float) -> list[Case]:
        crops = data.crops(pictures, max(self.scale.example_counts), self.scale.crop)
        problems = (
            self.problem(crops[:count], self.scale.filters, self.scale.beta) for count in self.scale.example_counts
        )
        return [self.learning(name, problem, limit) for problem in problems]


def run_all(arguments: argparse.Namespace) -> None:
    scale = QUICK if arguments.quick else Scale(side=arguments.side)
    folder = arguments.output
    long, medium, short = (arguments.patience * limit for limit in scale.limits)
    grey = data.pictures(arguments.grey, grey=True)
    colour = data.pictures(arguments.colour, grey=False)
    clip = data.clip(arguments.clip, arguments.colour)
    folder.mkdir(parents=True, exist_ok=True)
    settings = (scale, arguments.patience, arguments.gpu, [float(signals.std()) for signals in (grey, colour, clip)])
    bench = Bench(scale, RunCache(folder / "journal.pickle", settings, arguments.resume), arguments.gpu)
    tables = Tables()
    full_problem = bench.problem(data.centre_crop(grey, scale.full_side), scale.filters, scale.beta)
    small_grey, small_colour, small_clip = (data.centre_crop(signals, scale.side) for signals in (grey, colour, clip))

    snapshots = dual.run(full_problem, **dual.OPTIONS[WORKING_SET]).snapshots
    learned = replace(full_problem, start=snapshots[max(snapshots)], learns=False)

    case, optimum = bench.coding("grey", learned)
    tables.add(1, [case], with_curves=True)
    plots.coding(case, optimum, folder / "1-coding.png")

    case = bench.learning("grey", full_problem, long, DEFAULT_SOLVERS | {PRIMAL_PAPER, GPU})
    tables.add(3, [case], with_curves=True)
    plots.learning(case, folder / "3-learning.png")

    cases = [
        bench.learning("grey middles", bench.problem(small_grey, scale.filters, beta), medium) for beta in scale.betas
    ]
    tables.add(4, cases)
    plots.betas(cases, folder / "4-beta.png")

    sweeps = {
        "K, grey pictures": bench.over_filters("grey middles", small_grey, medium),
        "N, grey crops": bench.over_examples("grey crops", grey, medium),
    }
    tables.add(5, [case for cases in sweeps.values() for case in cases])
    plots.scaling(sweeps, folder / "5-scaling.png")

    sweeps = {
        "K, colour pictures": bench.over_filters("colour middles", small_colour, short),
        "N, colour crops": bench.over_examples("colour crops", colour, short),
        "K, colour video": bench.over_video_filters("video middle", small_clip, short),
    }
    tables.add(6, [case for cases in sweeps.values() for case in cases])
    plots.speed_ups(sweeps, folder / "6-colour-and-video.png")
    tables.write(folder)
    print(f"wrote the plots, runs.csv and curves.csv in {folder}", file=sys.stderr)
