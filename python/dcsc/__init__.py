"""Fast convolutional sparse coding on the GPU and the CPU.

`learn` finds a `Dictionary` of filters. `encode` finds the sparse `Codes` that represent signals as sums of shifted
filters, and `decode` reconstructs the signals from the codes. `denoise`, `inpaint` and `deblur` restore signals, and
`reconstruct` solves other inverse problems. Options have the same names and defaults as the flags of the `dcsc-gpu`
command. `Encoder` is a reusable `encode`. `dcsc.estimator` has a scikit-learn estimator, and `dcsc.torch` a layer.

The examples in the docstrings assume `import dcsc` and `import numpy as np`.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING

from ._native import VERSION

__version__: str = VERSION

__all__ = [
    "CodeMaps",
    "Codes",
    "Dictionary",
    "Encoder",
    "Progress",
    "deblur",
    "decode",
    "denoise",
    "devices",
    "encode",
    "inpaint",
    "learn",
    "reconstruct",
    "samples",
]

# Without a desktop session, Mesa's device-selection layer prints an error that looks like an error of dcsc.
if sys.platform == "linux" and "XDG_RUNTIME_DIR" not in os.environ:
    os.environ.setdefault("NODEVICE_SELECT", "1")

if TYPE_CHECKING:
    from ._codes import CodeMaps, Codes
    from ._dictionary import Dictionary
    from ._encoder import Encoder
    from ._functions import deblur, decode, denoise, devices, encode, inpaint, learn, reconstruct, samples
    from ._running import Progress
else:
    # The public names are imported on first use. The `dcsc-gpu` command also imports this package, and loading NumPy
    # would take as long as a small job.
    _MODULES = {
        "CodeMaps": "_codes",
        "Codes": "_codes",
        "Dictionary": "_dictionary",
        "Encoder": "_encoder",
        "Progress": "_running",
    }

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'dcsc' has no attribute {name!r}")
        return getattr(importlib.import_module(f"dcsc.{_MODULES.get(name, '_functions')}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
