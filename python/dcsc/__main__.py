"""Runs the `dcsc-gpu` command for `python -m dcsc`."""

import sys

from ._command import main

sys.exit(main())
