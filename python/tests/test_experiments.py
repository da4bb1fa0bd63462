"""Runs the paper's experiments on tiny problems."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT


def test_the_quick_experiments_run_and_dual_and_primal_take_the_same_steps():
    subprocess.run([sys.executable, ROOT / "benches/experiments.py", "--quick", "--installed"], check=True)
    assert [path.name[0] for path in sorted(Path("experiments").glob("*.png"))] == list("13456")
    rows = list(csv.DictReader(Path("experiments/runs.csv").read_text().splitlines()))
    assert {row["experiment"] for row in rows} == set("13456")

    coded = {row["solver"]: float(row["objective"]) for row in rows if row["experiment"] == "1"}
    assert coded["dual, paper schedule"] == pytest.approx(coded["primal, paper schedule"], rel=1e-4)
    assert coded["dual, paper schedule"] != pytest.approx(coded["dual, fast schedule"], rel=1e-3)
