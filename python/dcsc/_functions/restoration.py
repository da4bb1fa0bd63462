"""`denoise` and `inpaint`. Each function passes its arguments to the native module by name."""

from typing import Literal

from .. import _native
from .._dictionary import Dictionary
from .._docstrings import inherit_parameters
from .._inputs import File, Floats, Signals, join_outputs, make_source
from .._options import Coder, Device, Size, native_options
from .._running import Callback, wait_for_result
from .sparse_coding import encode


@inherit_parameters(encode)
def denoise(
    signals: Signals,
    dictionary: Dictionary | File | None = None,
    *,
    noise: Literal["auto", "gaussian", "poisson", "impulse"] = "auto",
    method: Literal["best", "sparse"] = "best",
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
    """Remove noise from signals, and fill in the samples that a mask marks as missing.

    Parameters
    ----------
    dictionary : Dictionary, str or path, optional
        The dictionary to use, or its file. Only the filters are used, scaled to norm 1. By default grey and colour
        pictures use a built-in dictionary, and other signals use a dictionary that is learned from the input.
    noise : {"auto", "gaussian", "poisson", "impulse"}, default "auto"
        The kind of noise. "auto" fits white noise, shot noise, or noise that is correlated between pixels. "gaussian"
        is for white noise, and "poisson" for photon counts. "impulse" replaces salt-and-pepper noise and hot pixels,
        and keeps all other samples.
    method : {"best", "sparse"}, default "best"
        "sparse" is plain convolutional sparse coding, which shows the quality of the dictionary alone.
    sigma : float, optional
        The standard deviation of Gaussian noise, in the units of the signals: for example, 25 for a noisy picture from
        0 to 255. By default it is estimated. With `noise="impulse"`, Gaussian noise is removed only if `sigma` is
        given. Excludes `noise="poisson"`.
    adapt : bool, default False
        Refine the dictionary on the input before the restoration.
    filters : int, optional
        Learn a dictionary with this number of filters from the input. Excludes `dictionary`. A learned dictionary has
        32 filters by default.
    filter_size : int, tuple of int or str, optional
        Learn a dictionary with filters of this size from the input. Excludes `dictionary`. The default size is 32, 8×8
        or 5×7×7, for one, two or three axes.
    seed : int, default 0
        The seed for a dictionary that is learned from the input.
    boundary : {"reflect", "masked"}, default "reflect"
        What lies beyond an edge of a signal: the mirrored signal, or missing samples.
    coder : {"auto", "admm", "working-set"}, default "auto"
        The algorithm that finds the codes. "auto" picks the one that should be faster. "working-set" runs only in
        f32.
    callback : callable, optional
        A function that receives a `Progress` each time that the objective is measured. If the function returns a true
        value, the run stops and raises `RuntimeError`.

    Returns
    -------
    ndarray or list of ndarray
        The restored signals: an array with the same axes for an array, and a list for a list. A signal from a picture,
        clip or sound file has the axes `[t] [y] x [c]`.

    Examples
    --------
    >>> clean = dcsc.samples()[0, 40:64, 40:64]
    >>> noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)
    >>> restored = dcsc.denoise(noisy, axes="yx")
    >>> print(np.std(restored - clean) < np.std(noisy - clean))
    True
    """
    options = native_options(locals())
    job = _native.restore(make_source(signals, axes, mask), False, options)
    return join_outputs(wait_for_result(job, progress, callback))


@inherit_parameters(denoise)
def inpaint(
    signals: Signals,
    dictionary: Dictionary | File | None = None,
    *,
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
    """Fill in the missing samples of signals.

    The other samples do not change, unless `sigma` is given.

    Parameters
    ----------
    sigma : float, optional
        Also remove Gaussian noise with this standard deviation, in the units of the signals. By default no noise is
        removed.
    mask : array_like, list of array_like, str, path or {"nan", "alpha"}, optional
        A weight for each sample, from 0 (missing) to 1. An array has the axes of the signals, with or without `n`, `c`
        and `t`. A list has one mask for each array. "nan" marks the NaNs as missing, and "alpha" uses the opacity of
        picture files. A mask is required, unless the signals are `numpy.ma` arrays with masked samples.

    Returns
    -------
    ndarray or list of ndarray
        The restored signals: an array with the same axes for an array, and a list for a list. A signal from a picture,
        clip or sound file has the axes `[t] [y] x [c]`.

    Examples
    --------
    >>> picture = dcsc.samples()[0, 40:56, 40:56].copy()
    >>> picture[7:9, 7:9] = np.nan
    >>> filled = dcsc.inpaint(picture, axes="yx", mask="nan")
    >>> print(np.isnan(filled).any())
    False
    """
    options = native_options(locals())
    source = make_source(signals, axes, mask)
    if mask is None and all(item.mask is None for item in source.arrays):
        raise ValueError('inpaint needs a mask; pass an array in which 0 marks the missing samples, or mask="nan"')
    return join_outputs(wait_for_result(_native.restore(source, True, options), progress, callback))
