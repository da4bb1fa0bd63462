"""The race's rival for CuPy takes SPORCO's steps. Here it runs on NumPy."""

from pathlib import Path

import numpy as np
import pytest


@pytest.mark.parametrize(("channels", "learns"), [(1, False), (1, True), (3, True)])
def test_the_array_rival_reaches_sporcos_objective(monkeypatch, channels, learns):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benches")
    from racing import array_rival, baseline
    from racing.problem import Problem

    random = np.random.default_rng(0)
    start = random.standard_normal((5, channels, 4, 3))
    start /= np.sqrt(np.square(start).sum(axis=(1, 2, 3), keepdims=True))
    problem = Problem(random.standard_normal((2, channels, 16, 18)), start, 0.5, learns)
    settings = baseline.Settings(rho=2.0, step=200.0)
    found = array_rival.run(np, problem, settings, 20)[1]
    assert found == pytest.approx(baseline.run(problem, settings, 20)[1], rel=1e-3)
