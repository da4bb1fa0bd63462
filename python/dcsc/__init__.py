"""Fast convolutional sparse coding on the GPU and the CPU.

`learn` finds a `Dictionary` of filters, `encode` the sparse `Codes` that write signals as sums of them, and `decode`
the signals again. `denoise` and `inpaint` restore signals. Options have the names and defaults of the `dcsc-gpu`
command's flags. `dcsc.estimator` has a scikit-learn estimator.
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
    "Progress",
    "decode",
    "denoise",
    "devices",
    "encode",
    "inpaint",
    "learn",
    "samples",
]

# With no desktop, Mesa's device-selection layer prints an error that users take for ours.
if sys.platform == "linux" and "XDG_RUNTIME_DIR" not in os.environ:
    os.environ.setdefault("NODEVICE_SELECT", "1")

if TYPE_CHECKING:
    from ._codes import CodeMaps, Codes
    from ._dictionary import Dictionary
    from ._functions import decode, denoise, devices, encode, inpaint, learn, samples
    from ._running import Progress
else:
    # The command imports this package too, and NumPy would take as long to load as a small job takes to run.
    _HOMES = {"CodeMaps": "_codes", "Codes": "_codes", "Dictionary": "_dictionary", "Progress": "_running"}

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'dcsc' has no attribute {name!r}")
        return getattr(importlib.import_module(f"dcsc.{_HOMES.get(name, '_functions')}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
