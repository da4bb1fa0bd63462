"""Builds and installs what the benchmarks need. This module uses only the standard library."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / "target" / "python-tools"


def enter_environment() -> None:
    """Restart the script in the virtual environment that has SPORCO, unless the script already runs there."""
    if Path(sys.prefix).resolve() != ENVIRONMENT.resolve():
        subprocess.run([ROOT / "scripts" / "install-python-tools"], check=True)
        python = ENVIRONMENT / "bin" / "python"
        os.execv(python, [str(python), *sys.argv])


def build_program() -> Path:
    subprocess.run(["cargo", "build", "--quiet", "--release", "--target-dir", "target"], cwd=ROOT, check=True)
    return ROOT / "target" / "release" / "dcsc-gpu"


def install_package() -> None:
    flags = ["--quiet", "--disable-pip-version-check", "--no-deps", "--force-reinstall"]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, ROOT], check=True)
