"""`denoise`, `inpaint` and `deblur`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .. import _native
from .._dictionary import Dictionary
from .._inputs import File, Floats, Signals, join_outputs, make_source
from .._options import declared, native_options
from .._running import Callback, has_callback, wait_for_result
from .._signatures import with_options

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .._keywords import Deblur, Denoise, Inpaint


@with_options(declared("denoise"))
def denoise(
    signals: Signals,
    dictionary: Dictionary | File | None = None,
    *,
    progress: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[Denoise],
) -> Floats | list[Floats]:
    """Remove noise from signals, and fill in the samples that a mask marks as missing.

    Parameters
    ----------
    signals : array_like, str, path, or a list of these
        The noisy signals: an array of any real type, a list of arrays, or files and folders.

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
    given = native_options("denoise", {**options, "dictionary": dictionary})
    job = _native.restore("denoise", make_source(signals, options), given, has_callback(callback))
    return join_outputs(wait_for_result(job, progress, callback))


@with_options(declared("inpaint"))
def inpaint(
    signals: Signals,
    dictionary: Dictionary | File | None = None,
    *,
    progress: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[Inpaint],
) -> Floats | list[Floats]:
    """Fill in the missing samples of signals.

    The other samples do not change, unless `sigma` is given.

    Parameters
    ----------
    signals : array_like, str, path, or a list of these
        The signals. They need a `mask`, unless they hold NaN or are `numpy.ma` arrays with masked samples.

    Returns
    -------
    ndarray or list of ndarray
        The restored signals: an array with the same axes for an array, and a list for a list. A signal from a picture,
        clip or sound file has the axes `[t] [y] x [c]`.

    Examples
    --------
    >>> picture = dcsc.samples()[0, 40:56, 40:56].copy()
    >>> picture[7:9, 7:9] = np.nan
    >>> filled = dcsc.inpaint(picture, axes="yx")
    >>> print(np.isnan(filled).any())
    False
    """
    given = native_options("inpaint", {**options, "dictionary": dictionary})
    job = _native.restore("inpaint", make_source(signals, options), given, has_callback(callback))
    return join_outputs(wait_for_result(job, progress, callback))


@with_options(declared("deblur"))
def deblur(
    signals: Signals,
    psf: ArrayLike | File | None = None,
    *,
    progress: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[Deblur],
) -> Floats | list[Floats]:
    """Undo a known blur, and remove noise.

    The scene beyond the borders of a signal is treated as unknown, and so are the samples that a mask marks as missing.

    Parameters
    ----------
    signals : array_like, str, path, or a list of these
        The blurred signals: an array of any real type, a list of arrays, or files and folders.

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
    given = native_options("deblur", {**options, "psf": psf})
    job = _native.restore("deblur", make_source(signals, options), given, has_callback(callback))
    return join_outputs(wait_for_result(job, progress, callback))
