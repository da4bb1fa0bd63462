"""`deblur` and `reconstruct`. Each function passes its arguments to the native module by name."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._dictionary import Dictionary
from .._docstrings import inherit_parameters
from .._inputs import File, Floats, Signals, as_floats, join_outputs, make_source
from .._options import Coder, Device, Size, native_options
from .._running import Callback, wait_for_result
from .restoration import denoise


@inherit_parameters(denoise)
def deblur(
    signals: Signals,
    psf: ArrayLike | File | None = None,
    *,
    psf_sigma: float | Sequence[float] | None = None,
    dictionary: Dictionary | File | None = None,
    sigma: float | None = None,
    adapt: bool = False,
    filters: int | None = None,
    filter_size: Size | None = None,
    seed: int = 0,
    boundary: Literal["reflect", "masked"] = "reflect",
    coder: Coder = "auto",
    axes: str | None = None,
    mask: Signals | None = None,
    grey: bool = False,
    video: bool = False,
    frames: slice | None = None,
    resize: Size | None = None,
    max_side: int | None = None,
    key: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    sample_rate: float | None = None,
    recursive: bool = False,
    skip_unreadable: bool = False,
    device: Device = "auto",
    adapter: int | str | None = None,
    threads: int | None = None,
    precision: Literal["f32", "f64"] = "f32",
    max_memory: int | str | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> Floats | list[Floats]:
    """Undo a known blur, and remove noise.

    The scene beyond the borders of a signal is treated as unknown, and so are the samples that a mask marks as missing.

    Parameters
    ----------
    psf : array_like, str or path, optional
        The point spread function, with the axes `[t] [y] x`, or its file. It is scaled to sum 1, and its origin is at
        `size // 2`. Excludes `psf_sigma`.
    psf_sigma : float or sequence of float, optional
        The standard deviation of a Gaussian point spread function in samples, or one for each axis.
    sigma : float, optional
        The standard deviation of the noise, in the units of the signals. By default it is estimated. A larger value
        gives a smoother result.

    Returns
    -------
    ndarray or list of ndarray
        The restored signals: an array with the same axes for an array, and a list for a list. A signal from a picture,
        clip or sound file has the axes `[t] [y] x [c]`.

    Examples
    --------
    >>> sharp = dcsc.samples()[0, 40:64, 40:66]
    >>> blurred = (sharp[:, :-2] + sharp[:, 1:-1] + sharp[:, 2:]) / 3
    >>> restored = dcsc.deblur(blurred, [[1, 1, 1]], axes="yx", sigma=0.002)
    >>> print(np.std(restored - sharp[:, 1:-1]) < np.std(blurred - sharp[:, 1:-1]))
    True
    """
    options = native_options(locals())
    job = _native.deblur(make_source(signals, axes, mask), options)
    return join_outputs(wait_for_result(job, progress, callback))


@inherit_parameters(denoise)
def reconstruct(
    y: ArrayLike,
    forward: Callable[[NDArray[Any]], ArrayLike],
    adjoint: Callable[[NDArray[Any]], ArrayLike],
    *,
    dictionary: Dictionary | File | None = None,
    sigma: float | None = None,
    adapt: bool = False,
    filters: int | None = None,
    filter_size: Size | None = None,
    seed: int = 0,
    coder: Coder = "auto",
    axes: str | None = None,
    device: Device = "auto",
    adapter: int | str | None = None,
    threads: int | None = None,
    precision: Literal["f32", "f64"] = "f32",
    max_memory: int | str | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> Floats:
    """Find a real array x from the measurements y = Ax + noise, for any linear operator A.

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
        The result has the shape of x. Its imaginary part is discarded.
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
    options = native_options(locals())
    if not (callable(forward) and callable(adjoint)):
        raise TypeError("forward and adjoint must be functions that take an array and return an array")
    is_complex = np.iscomplexobj(y)

    def to_native(values: Any, name: str) -> Floats:
        """Give complex measurements a last axis that holds their real and imaginary parts."""
        return as_floats(np.stack([np.real(values), np.imag(values)], axis=-1) if is_complex else values, name)

    def apply_forward(x: Floats) -> Floats:
        result = forward(x)
        if np.iscomplexobj(result) and not is_complex:
            raise TypeError("forward returned complex values, but y is real; return their real part")
        if np.shape(result) != np.shape(y):
            raise ValueError(f"forward returned the shape {np.shape(result)}, but y has the shape {np.shape(y)}")
        return to_native(result, "the result of forward")

    def apply_adjoint(values: Floats) -> Floats:
        result = adjoint(values[..., 0] + 1j * values[..., 1] if is_complex else values)
        return as_floats(np.real(result), "the result of adjoint")

    job = _native.reconstruct(to_native(y, "y"), options)
    functions = {"forward": apply_forward, "adjoint": apply_adjoint}
    x: Floats = wait_for_result(job, progress, callback, functions=functions)[0][0]
    return x
