"""`reconstruct`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._inputs import Floats, as_floats
from .._options import declared, native_options
from .._running import Callback, has_callback, wait_for_result
from .._signatures import with_options

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .._keywords import Reconstruct


@with_options(declared("reconstruct"))
def reconstruct(
    y: ArrayLike,
    forward: Callable[[NDArray[Any]], ArrayLike],
    adjoint: Callable[[NDArray[Any]], ArrayLike],
    *,
    axes: str | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[Reconstruct],
) -> Floats:
    """Find an array x from the measurements y = Ax + noise, for any linear operator A.

    The two functions are first tested against each other. A small mismatch gives a warning, and a large one raises
    `ValueError`.

    Parameters
    ----------
    y : array_like
        The measurements, which may be real or complex and may have any shape.
    forward : callable
        A function that computes Ax. The result has the shape of `y`.
    adjoint : callable
        A function that applies the transpose of A to an array like `y`, or the conjugate transpose if `y` is complex.
        The result has the shape of x. If its imaginary part is more than rounding, x is complex; for a real x, return
        only the real part.
    sigma : float, optional
        The standard deviation of the noise in `y`, or in each of its real and imaginary parts. By default it is
        estimated.
    axes : str, optional
        The axes of x, one letter each: `n` (examples), `c` (channels), `t` or `z` (time or depth), `y` and `x`.

    Returns
    -------
    ndarray
        The estimate of x.

    Examples
    --------
    >>> picture = dcsc.samples()[0, 40:64, 40:64]
    >>> kept = np.random.default_rng(0).random(picture.shape) < 0.7
    >>> found = dcsc.reconstruct(kept * picture, lambda x: kept * x, lambda y: kept * y, axes="yx")
    >>> print(np.std(found - picture) < 0.1)
    True
    """
    given = native_options("reconstruct", options)
    if not (callable(forward) and callable(adjoint)):
        raise TypeError("forward and adjoint must be functions that take an array and return an array")

    def apply_forward(x: Floats) -> Floats:
        result = forward(x)
        if np.iscomplexobj(result) and not np.iscomplexobj(y):
            raise TypeError("forward returned complex values, but y is real; return their real part")
        return as_floats(result, "the result of forward")

    job = _native.reconstruct(as_floats(y, "y"), axes, given, has_callback(callback))
    functions = {
        "forward": apply_forward,
        "adjoint": lambda values: as_floats(adjoint(values), "the result of adjoint"),
    }
    x: Floats = wait_for_result(job, progress, callback, functions=functions)[0][0]
    return x
