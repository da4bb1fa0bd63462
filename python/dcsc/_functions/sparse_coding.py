"""`learn`, `encode` and `decode`."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from .. import _native
from .._codes import CodeMaps, Codes, as_codes
from .._dictionary import Dictionary
from .._encoder import Encoder
from .._inputs import File, Floats, Signals, Source, join_outputs, make_source, native_dictionary
from .._options import declared, native_options
from .._running import Callback, has_callback, wait_for_result
from .._signatures import with_options

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .._keywords import Decode, Encode, Learn


@with_options(declared("learn"))
def learn(
    signals: Signals | None = None,
    *,
    save_codes: bool = False,
    progress: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[Learn],
) -> Dictionary:
    """Learn a dictionary of convolutional filters from signals.

    The filters d and the codes z minimise ½‖x − Σₖ dₖ ∗ zₖ‖² + β‖z‖₁ over the signals x, subject to ‖dₖ‖ ≤ 1. For
    pictures in an array, pass `preprocess="contrast"` or `"highpass"`.

    Parameters
    ----------
    signals : array_like, str, path, or a list of these, optional
        An array of any real or complex type, a list of arrays of any sizes, or files and folders. Arrays are not
        rescaled. By default the signals are six embedded photographs.
    save_codes : bool, default False
        Also return the codes with which the objective was measured, as the `codes` attribute of the result.

    Returns
    -------
    Dictionary
        The learned filters. The `report` attribute describes the run.

    Examples
    --------
    >>> pictures = dcsc.samples()[:2, :24, :24]
    >>> dcsc.learn(pictures, axes="nyx", filters=4, filter_size=5, preprocess="contrast", max_iterations=5)
    <dcsc.Dictionary of 4 filters of 5x5, with 1 channel(s)>
    """
    given = native_options("learn", options)
    if signals is None and options.get("mask") is not None:
        raise ValueError("mask cannot be used with the embedded photographs; pass signals too")
    source = Source([], []) if signals is None else make_source(signals, options)
    job = _native.learn(source, given, has_callback(callback), save_codes)
    learned, codes, report = wait_for_result(job, progress, callback, has_checkpoint="checkpoint" in given)
    dictionary = Dictionary._from_native(learned)
    dictionary.report = json.loads(report)
    dictionary.codes = None if codes is None else Codes._from_native(codes, learned)
    return dictionary


@with_options(declared("encode"))
def encode(
    signals: Signals,
    dictionary: Dictionary | File,
    *,
    progress: bool | None = None,
    callback: Callback | None = None,
    **options: Unpack[Encode],
) -> Codes:
    """Find the sparse codes of signals, for a fixed dictionary.

    The codes z minimise ½‖x − Σₖ dₖ ∗ zₖ‖² + β‖z‖₁ for each signal x. A learned dictionary supplies the whole model:
    the preprocessing, the boundary, the penalties and β. An option overrides its part.

    Parameters
    ----------
    dictionary : Dictionary, str or path
        The filters d, or their file. The filters are not rescaled. A dictionary that was made from an array needs
        `beta`, and for picture files also `preprocess`.

    Returns
    -------
    Codes
        The codes of all examples. The `report` attribute describes the run.

    Examples
    --------
    >>> dictionary = dcsc.Dictionary([[[1, 2, 1]]])
    >>> codes = dcsc.encode([0, 0, 1, 2, 1, 0, 0, 0], dictionary, beta=0.6)
    >>> codes[0].indices.tolist()  # filter 0, with its centre at position 3
    [[0, 3]]
    """
    return Encoder(dictionary, progress=progress, callback=callback, **options)(signals)


@with_options(declared("decode"))
def decode(
    codes: Codes | CodeMaps | File, dictionary: Dictionary | File, **options: Unpack[Decode]
) -> Floats | list[Floats]:
    """Reconstruct signals from their codes, and add back what preprocessing removed.

    A fitted background is added too, and the outliers are left out.

    Parameters
    ----------
    codes : Codes, CodeMaps, str or path
        The codes of several examples, the codes of one example, or a file of codes.
    dictionary : Dictionary, str or path
        The dictionary that the codes belong to, or its file.

    Returns
    -------
    ndarray or list of ndarray
        The signals, in the form in which they were encoded: an array with the same axes for an array, and a list for
        a list. A signal from a picture, clip or sound file has the axes `[t] [y] x [c]`. The result for `CodeMaps` has
        no `n` axis.

    Examples
    --------
    >>> dictionary = dcsc.Dictionary([[[1, 2, 1]]])
    >>> codes = dcsc.Codes.from_dense([[[0, 0, 3, 0, 0]]], dictionary)
    >>> dcsc.decode(codes[0], dictionary).tolist()
    [0.0, 3.0, 6.0, 3.0, 0.0]
    """
    whole = codes._as_codes() if isinstance(codes, CodeMaps) else as_codes(codes, "codes")
    job = _native.decode(whole._native, native_dictionary(dictionary), native_options("decode", options))
    outputs = wait_for_result(job)
    if isinstance(codes, CodeMaps):
        [(array, _, axes)] = outputs
        signal: Floats = array.squeeze(axes.index("n")) if axes and "n" in axes else array
        return signal
    return join_outputs(outputs)
