"""Fixtures and helpers that the Python tests share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dcsc

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "dcsc"]
QUICK = {"filters": 4, "filter_size": 5, "max_iterations": 5}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def waves(*shape, seed=0):
    return noise(*shape, seed=seed) + 1j * noise(*shape, seed=seed + 100)


def shared(path):
    """Return a path in the reference data outside the project, or skip the test if the path is missing."""
    path = ROOT.parent / "shared" / "data" / path
    if not path.exists():
        assert "DCSC_REQUIRE_DATA" not in os.environ, f"{path} is missing"
        pytest.skip(f"left out: there is no {path}")
    return path


def command(*arguments):
    """Run the package's `dcsc-gpu` command and return its stdout."""
    line = [*COMMAND, *map(str, arguments)]
    return subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout


def messages(*arguments, status=0):
    """Run the command, check its exit status, and return its stderr as one line."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return " ".join(done.stderr.split())


def read(*arguments):
    """Return the samples of an input as the command reads them, with axes `n c [t] [y] x`."""
    messages("convert", *arguments, "--to", "npy", "-o", "read.npy")
    return np.load("read.npy")


def restore(line):
    """Denoise so lightly that only the formats change anything."""
    return messages("denoise", *line.split(), "--sigma", "1e-4", "-k", 2, "--filter-size", 3, "--device", "cpu")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def pictures():
    return dcsc.samples()[:3, 30:62, 30:70]


@pytest.fixture(scope="session")
def dictionary(pictures):
    return dcsc.learn(pictures, axes="nyx", filters=6, filter_size=(4, 5), preprocess="highpass", beta=0.02)
