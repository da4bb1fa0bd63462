"""`devices` and `samples`: the available hardware, and the sample photographs."""

import json
from typing import Any

from .. import _native
from .._inputs import Floats


def devices() -> list[dict[str, Any]]:
    """List the GPUs and the CPU.

    Returns
    -------
    list of dict
        One entry for each GPU adapter, and then one for the CPU. The index of a GPU is its value for the `adapter`
        option. Each entry has the keys "backend", "name", "driver" and "software". "software" is true for an adapter
        that emulates a GPU on the CPU.

    Examples
    --------
    >>> dcsc.devices()[-1]["backend"]
    'cpu'
    """
    entries: list[dict[str, Any]] = json.loads(_native.devices())
    return entries


def samples() -> Floats:
    """Return the six sample photographs that are embedded in the package.

    Returns
    -------
    ndarray
        Grey pictures of 100×100 pixels, with axes "nyx" and values from 0 to 1.

    Examples
    --------
    >>> dcsc.samples().shape
    (6, 100, 100)
    """
    return _native.samples()
