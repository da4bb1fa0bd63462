"""The `dcsc-gpu` command that comes with the package."""

import signal
import sys

from . import _native


def main() -> int:
    # The command has its own handler, after which Python's would raise too.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(sys.argv[1:])
