"""`learn`, `encode` and `decode`.

Each function passes its arguments to the native module by name. The docstring of `learn` describes the options that
the other functions and the estimator share with it.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._codes import CodeMaps, Codes
from .._dictionary import Dictionary
from .._docstrings import inherit_parameters
from .._inputs import File, Floats, Signals, Source, is_file, join_outputs, make_source, native_dictionary
from .._options import Coder, Device, Size, native_options
from .._running import Callback, wait_for_result


def learn(
    signals: Signals | None = None,
    *,
    filters: int | None = None,
    filter_size: Size | Mapping[Any, int] | None = None,
    non_negative_filters: bool = False,
    zero_mean_filters: bool = False,
    rank: int | None = None,
    fixed_filters: Dictionary | File | None = None,
    init: Literal["random", "patches"] | Dictionary | File | None = None,
    seed: int = 0,
    restarts: int = 1,
    scale_channels: bool = False,
    reject_outliers: bool = False,
    save_codes: bool = False,
    crop: Size = "auto",
    batch_size: int | None = None,
    epochs: int | None = None,
    update: bool = False,
    stream: int | None = None,
    checkpoint: File | None = None,
    checkpoint_every: float = 60.0,
    resume: bool = False,
    beta: float | None = None,
    beta_ratio: float | None = None,
    preprocess: Literal["contrast", "highpass", "demean", "none"] | None = None,
    highpass_weight: float | None = None,
    boundary: Literal["circular", "reflect", "masked"] = "circular",
    non_negative_codes: bool = False,
    l1_weights: ArrayLike | None = None,
    l2_weight: float = 0.0,
    group_weight: float = 0.0,
    schedule: Literal["fast", "paper"] = "fast",
    coder: Coder = "auto",
    rho: float | None = None,
    tolerance: float = 0.001,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    target_objective: float | None = None,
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
) -> Dictionary:
    """Learn a dictionary of convolutional filters from signals.

    The filters d and the codes z minimise ½‖x − Σₖ dₖ ∗ zₖ‖² + β‖z‖₁ over the signals x, subject to ‖dₖ‖ ≤ 1.

    Parameters
    ----------
    signals : array_like, str, path, or a list of these, optional
        An array of any real type, a list of arrays of any sizes, or files and folders. The values of an array are not
        rescaled. By default the signals are six embedded photographs.
    filters : int, optional
        K, the number of filters to learn. The default is 49, unless `init` or `filter_size` sets the number.
    filter_size : int, tuple of int, str or dict, optional
        The size of a filter in array order: time, height, width. One number applies to every axis. A dict such as
        `{8: 16, 12: 32}` gives several sizes, each with its number of filters, and needs the fast schedule. The default
        is 11×11 for two axes and 3×11×11 for three axes. 1-D signals have no default.
    non_negative_filters : bool, default False
        Keep every tap of the filters at 0 or above. Needs the fast schedule, and excludes `zero_mean_filters`.
    zero_mean_filters : bool, default False
        Keep the mean of each channel of each filter at 0. Needs the fast schedule.
    rank : int, optional
        Make each filter a sum of this number of products of a pattern over the channels and a waveform.
        `Dictionary.factors` returns both. Needs the fast schedule. By default the rank is free.
    fixed_filters : Dictionary, str or path, optional
        Filters that come first in the result and never change, while K further filters are learned. Needs the fast
        schedule.
    init : {"random", "patches"}, Dictionary, str or path, optional
        The initial filters: random noise, patches of the signals, or a dictionary. A dictionary also sets the number
        and the size of the filters. The default is "patches", or "random" for the paper schedule.
    seed : int, default 0
        The seed for the random choices, such as the initial filters and the crops.
    restarts : int, default 1
        Learn from this number of starts with one β, and keep the result with the lowest objective. A run with several
        starts writes no checkpoint.
    scale_channels : bool, default False
        Divide each channel by a robust estimate of its spread. The dictionary keeps the factors, and `encode` and
        `decode` use them.
    reject_outliers : bool, default False
        Give weight 0 to stretches of the signals that are far larger than the rest. The log lists those stretches.
    save_codes : bool, default False
        Also return the codes with which the objective was measured, as the `codes` attribute of the result.
    crop : int, tuple of int or {"auto", "none"}, default "auto"
        Learn from random crops of this size. One number applies to the height and the width. "none" uses every sample.
        "auto" crops only if pictures or clips hold more than 4 megapixels in total.
    batch_size : int, optional
        Learn online, from this number of examples at a time. By default each iteration uses all examples.
    epochs : int, optional
        The number of passes over the signals in online learning. Needs `batch_size`. The default is enough passes for
        40 batches, or 1 with `update`.
    update : bool, default False
        Continue online learning from the dictionary in `init`, and keep what that dictionary learned from its earlier
        data. Needs `batch_size`.
    stream : int, optional
        Stream this number of examples at a time through the device, even if all examples would fit. By default a run
        streams only if its data do not fit in memory.
    checkpoint : str or path, optional
        A file in which the run saves its state. The file is removed at the end, unless the run was interrupted or has
        both `resume` and `time_limit`. By default no checkpoint is written.
    checkpoint_every : float, default 60.0
        The time between two checkpoints, in seconds.
    resume : bool, default False
        Continue from the `checkpoint` file. If that file does not exist, the run starts from the beginning.
    beta : float, optional
        β, the weight of ‖z‖₁. A larger β gives sparser codes. The default is the β of a learned dictionary that is
        given as initial or fixed filters. Without such a dictionary, the default is 0.5 after "contrast"
        preprocessing, and otherwise a fraction of the norm of a strong patch of the signals.
    beta_ratio : float, optional
        Set β to this fraction of ‖Dᵀx‖∞, measured with the initial filters. At a ratio of 1, all codes are zero.
        Excludes `beta`.
    preprocess : {"contrast", "highpass", "demean", "none"}, optional
        "contrast" is local contrast normalisation, "highpass" subtracts a Tikhonov low-pass, and "demean" subtracts the
        mean of each channel. The default is the preprocessing of a learned dictionary in `init` or `fixed_filters`.
        Without such a dictionary, the default is "contrast" for picture and video files, and "none" for other inputs.
        For pictures in an array, pass "contrast" or "highpass".
    highpass_weight : float, optional
        The smoothness of the low-pass that `preprocess="highpass"` subtracts. The default is 5.
    boundary : {"circular", "reflect", "masked"}, default "circular"
        What lies beyond an edge of a signal: the opposite edge, the mirrored signal, or missing samples. "reflect" and
        "masked" add a border, which the codes and the objective also cover.
    non_negative_codes : bool, default False
        Keep every code at 0 or above.
    l1_weights : array_like, optional
        Factors that multiply β, with axes `k`, `k [t] [y] x` or `n k [t] [y] x`. By default every factor is 1.
    l2_weight : float, default 0.0
        The weight A of an added penalty ½A‖z‖², which gives the elastic net.
    group_weight : float, default 0.0
        The weight G of an added penalty G Σₚ‖z(·, p)‖₂. Each norm is over the codes of all filters at one position p.
    schedule : {"fast", "paper"}, default "fast"
        "paper" runs the algorithm as it was published, and is much slower.
    coder : {"auto", "admm", "working-set"}, default "auto"
        The algorithm that finds the codes. Both reach the same optimum, and "auto" picks the one that should be
        faster. "working-set" runs only in f32, and excludes `group_weight`, `rho` and the paper schedule.
    rho : float, optional
        Hold ADMM's step ρ at this value. By default the schedule chooses ρ.
    tolerance : float, default 0.001
        Stop when the relative change of the objective is below this value. 0 turns this rule off, so the run then
        needs another limit.
    max_iterations : int, optional
        Stop after this number of outer iterations, or of batches in online learning. By default there is no limit.
    time_limit : float, optional
        Stop at the first measurement of the objective after this number of seconds. By default there is no limit.
    target_objective : float, optional
        Stop when the objective reaches this value, and ignore `tolerance`. If the run cannot reach the target and has
        no other limit, its stop reason is "stalled".
    axes : str, optional
        One letter for each axis of an array: `n` examples, `c` channels, `t` or `z`, `y` and `x`. "nyx" is a stack of
        grey pictures. May be left out for a vector, or if only one order of axes fits a given dictionary.
    mask : array_like, list of array_like, str, path or {"nan", "alpha"}, optional
        A weight for each sample, from 0 (missing) to 1. An array has the axes of the signals, with or without `n`, `c`
        and `t`. A list has one mask for each array. "nan" marks the NaNs as missing, and "alpha" uses the opacity of
        picture files. By default every weight is 1, but a `numpy.ma` array supplies its own mask.
    grey : bool, default False
        Convert colour to luma, with the weights 0.299, 0.587 and 0.114.
    video : bool, default False
        Read the pictures of a folder, or the pages of a TIFF file, as the frames of one example.
    frames : slice, optional
        The frames of a clip to keep, such as `slice(0, 10)`. The slice has no step. By default all frames are kept.
    resize : int, tuple of int or str, optional
        Resize each input to (height, width) or (time, height, width). One number applies to the height and the width.
    max_side : int, optional
        Shrink each input until its height and width are at most this value. The aspect ratio stays the same.
    key : str, optional
        The name of the array in an .npz, .mat or HDF5 file. The default is the only array in the file. For a table,
        the columns to read, by name or counted from 1, such as "left,right" or "2,3".
    decimal : {"point", "comma"}, optional
        The decimal mark of a table. Needed only if the numbers in the table are ambiguous.
    sample_rate : float, optional
        The samples or frames per second of inputs that state no rate. Plots and events then show seconds.
    recursive : bool, default False
        Also read the subfolders of a folder.
    skip_unreadable : bool, default False
        Skip, with a warning, each file that is damaged or has an unsupported format.
    device : {"auto", "gpu", "vulkan", "metal", "dx12", "cpu"}, default "auto"
        Where to compute. "auto" uses a hardware GPU unless the job is small, and never uses a software adapter. "gpu"
        fails without a hardware GPU. "vulkan" uses a software adapter if there is no other.
    adapter : int or str, optional
        The GPU to use: an index into `devices()`, or a part of the GPU's name. The default is the best GPU.
    threads : int, optional
        The number of CPU threads. By default the run uses all cores that the process may use.
    precision : {"f32", "f64"}, default "f32"
        The floating-point type of the solver. "f64" runs only on the CPU.
    max_memory : int or str, optional
        The memory limit, in bytes or as a string such as "500M" or "2G". The limit applies to the process, and
        separately to a discrete GPU. The default is the free memory.
    progress : bool, optional
        Whether to show a progress bar. By default a bar appears after half a second in a terminal or a notebook.
    callback : callable, optional
        A function that receives a `Progress` each time that the objective is measured. If the function returns a true
        value, the run stops and returns the current filters.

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
    options = native_options(locals())
    if signals is None and mask is not None:
        raise ValueError("mask cannot be used with the embedded photographs; pass signals too")
    job = _native.learn(Source([], []) if signals is None else make_source(signals, axes, mask), options)
    learned, codes, report = wait_for_result(job, progress, callback, has_checkpoint=checkpoint is not None)
    dictionary = Dictionary._from_native(learned)
    dictionary.report = json.loads(report)
    dictionary.codes = None if codes is None else Codes._from_native(codes, learned)
    return dictionary


@inherit_parameters(learn)
def encode(
    signals: Signals,
    dictionary: Dictionary | File,
    *,
    init: Codes | File | None = None,
    debias: bool = False,
    target_error: float | None = None,
    beta: float | None = None,
    beta_ratio: float | None = None,
    preprocess: Literal["contrast", "highpass", "demean", "none"] | None = None,
    highpass_weight: float | None = None,
    boundary: Literal["circular", "reflect", "masked"] = "circular",
    non_negative_codes: bool = False,
    l1_weights: ArrayLike | None = None,
    l2_weight: float = 0.0,
    group_weight: float = 0.0,
    schedule: Literal["fast", "paper"] = "fast",
    coder: Coder = "auto",
    rho: float | None = None,
    tolerance: float = 0.001,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    target_objective: float | None = None,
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
) -> Codes:
    """Find the sparse codes of signals, for a fixed dictionary.

    The codes z minimise ½‖x − Σₖ dₖ ∗ zₖ‖² + β‖z‖₁ for each signal x. A learned dictionary supplies the defaults of
    `beta` and `preprocess`, but not of the other options.

    Parameters
    ----------
    signals : array_like, str, path, or a list of these
        An array of any real type, a list of arrays of any sizes, or files and folders. The values of an array are not
        rescaled.
    dictionary : Dictionary, str or path
        The filters d, or their file. The filters are not rescaled.
    init : Codes, str or path, optional
        The codes to start from, or their file. They need the shapes of the signals, but may belong to other filters.
        By default coding starts from zero.
    debias : bool, default False
        Refit the nonzero codes by least squares, which undoes their shrinkage.
    target_error : float, optional
        In place of `beta`: find the codes with the smallest ‖z‖₁ for which ‖x − Dz‖ is at most this fraction of ‖x‖,
        over all preprocessed signals. The report gives the β that was found.
    beta : float, optional
        β, the weight of ‖z‖₁. A larger β gives sparser codes. The default is the β with which the dictionary was
        learned. A dictionary that was made from an array needs `beta` or `beta_ratio`.
    beta_ratio : float, optional
        Set β to this fraction of ‖Dᵀx‖∞. At a ratio of 1, all codes are zero. Excludes `beta`.
    preprocess : {"contrast", "highpass", "demean", "none"}, optional
        The preprocessing, as in `learn`. The default is the preprocessing with which the dictionary was learned. For a
        dictionary that was made from an array, picture files need this option, and the default for arrays is "none".
    max_iterations : int, optional
        Stop each example after this number of ADMM iterations or working-set sweeps. By default there is no limit.
    callback : callable, optional
        A function that receives a `Progress` each time that the objective is measured. If the function returns a true
        value, the run stops, and the examples that were not yet coded get zero codes.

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
    options = native_options(locals() | {"init": None})
    options["initial_codes"] = None if init is None else _as_codes(init, "init")._native
    job = _native.encode(make_source(signals, axes, mask), options["dictionary"], options)
    native_codes, report = wait_for_result(job, progress, callback)
    codes = Codes._from_native(native_codes, options["dictionary"])
    codes.report = json.loads(report)
    return codes


def _as_codes(codes: Any, name: str) -> Codes:
    if not (isinstance(codes, Codes) or is_file(codes)):
        fix = "for an array, use Codes.from_dense"
        raise TypeError(f"{name} must be Codes or a file, not {type(codes).__name__}; {fix}")
    return codes if isinstance(codes, Codes) else Codes.load(codes)


def decode(
    codes: Codes | CodeMaps | File, dictionary: Dictionary | File, *, only_filters: Sequence[int] | None = None
) -> Floats | list[Floats]:
    """Reconstruct signals from their codes, and add back what preprocessing removed.

    Parameters
    ----------
    codes : Codes, CodeMaps, str or path
        The codes of several examples, the codes of one example, or a file of codes.
    dictionary : Dictionary, str or path
        The dictionary that the codes belong to, or its file.
    only_filters : sequence of int, optional
        Rebuild from these filters alone, counted from 0. By default all filters are used.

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
    chosen = None if only_filters is None else np.atleast_1d(only_filters).tolist()
    if chosen and min(chosen) < 0:
        raise ValueError("only_filters counts from 0, and takes no negative numbers")
    whole = codes._as_codes() if isinstance(codes, CodeMaps) else _as_codes(codes, "codes")
    outputs = wait_for_result(_native.decode(whole._native, native_dictionary(dictionary), chosen))
    if isinstance(codes, CodeMaps):
        [(array, _, axes)] = outputs
        signal: Floats = array.squeeze(axes.index("n")) if axes and "n" in axes else array
        return signal
    return join_outputs(outputs)
