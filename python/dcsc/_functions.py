"""The commands as functions. Each hands its arguments, by name, to the native half."""

import json
from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from . import _native
from ._codes import CodeMaps, Codes
from ._dictionary import Dictionary, native
from ._inputs import File, Floats, Signals, Source, gathered, is_file, source
from ._options import Coder, Device, Size, for_native
from ._running import Callback, attend


def learn(
    signals: Signals | None = None,
    *,
    filters: int | None = None,
    filter_size: Size | Mapping[Any, int] | None = None,
    non_negative_filters: bool = False,
    zero_mean_filters: bool = False,
    fixed_filters: Dictionary | File | None = None,
    init: Literal["random", "patches"] | Dictionary | File | None = None,
    seed: int = 0,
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
    preprocess: Literal["contrast", "highpass", "none"] | None = None,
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
    """Learns filters d that minimise ½‖x − Σₖ dₖ ∗ zₖ‖² + β‖z‖₁, with ‖dₖ‖ ≤ 1.

    `signals` is an array, a list of arrays of any sizes, or files and folders. By default it is six embedded
    photographs. `axes` has a letter for each axis of an array: `n` examples, `c` channels, `t`, `y`, `x`.
    Arrays are taken as they are, so for pictures pass `preprocess="contrast"` or `"highpass"`.

    There are 49 `filters` of `filter_size` 11×11 by default; `{8: 16, 12: 32}` gives several sizes. `beta` is 0.5
    after "contrast", and otherwise a tenth of the β at which all codes are zero. A `mask` weighs each sample from
    0 (missing) to 1. `callback` gets a `Progress` at each check, and stops the run by returning true.
    `dcsc-gpu learn --help` explains the rest.

    The result's `report` says how the run went, and with `save_codes=True` its `codes` are those of the signals.
    """
    options = for_native(locals())
    if signals is None and mask is not None:
        raise ValueError("mask needs signals to go with")
    job = _native.learn(Source([], []) if signals is None else source(signals, axes, mask), options)
    learned, codes, report = attend(job, progress, callback, has_checkpoint=checkpoint is not None)
    dictionary = Dictionary._of(learned)
    dictionary.report, dictionary.codes = json.loads(report), None if codes is None else Codes._of(codes)
    return dictionary


def encode(
    signals: Signals,
    dictionary: Dictionary | File,
    *,
    beta: float | None = None,
    beta_ratio: float | None = None,
    preprocess: Literal["contrast", "highpass", "none"] | None = None,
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
    """Finds the sparse codes of `signals`, which are given as for `learn`.

    `beta` and `preprocess` are the dictionary's own by default; one that came from a bare array needs a `beta`.
    `axes` may be left out where the dictionary leaves one reading. If `callback` stops the run, the examples that
    it had not come to have zero codes. The result's `report` says how the run went.
    """
    options = for_native(locals())
    job = _native.encode(source(signals, axes, mask), native(dictionary), options)
    found, report = attend(job, progress, callback)
    codes = Codes._of(found)
    codes.report = json.loads(report)
    return codes


def decode(codes: Codes | CodeMaps | File, dictionary: Dictionary | File) -> Floats | list[Floats]:
    """Rebuilds signals, with what preprocessing took from them put back.

    An array comes back as an array with the same axes, and a list as a list. Files come back as `[t] [y] x [c]`.
    """
    if isinstance(codes, CodeMaps):
        [(array, _, axes)] = attend(_native.decode(codes._alone()._native, native(dictionary)))
        one: Floats = array.squeeze(axes.index("n")) if axes and "n" in axes else array
        return one
    if not (isinstance(codes, Codes) or is_file(codes)):
        raise TypeError(f"codes must be Codes or a file, not {type(codes).__name__}; see Codes.from_dense")
    codes = codes if isinstance(codes, Codes) else Codes.load(codes)
    return gathered(attend(_native.decode(codes._native, native(dictionary))))


def denoise(
    signals: Signals,
    dictionary: Dictionary | File | None = None,
    *,
    noise: Literal["gaussian", "poisson", "impulse"] = "gaussian",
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
    """Removes noise, and fills in what a `mask` leaves out. The result is as from `decode`.

    `sigma` is the noise's deviation in the signals' own units, and is estimated by default. Without a `dictionary`,
    pictures get a built-in one, and other signals one that is learned from them. If `callback` stops the run, it
    raises `RuntimeError`.
    """
    options = for_native(locals())
    return gathered(attend(_native.restore(source(signals, axes, mask), False, options), progress, callback))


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
    """Fills in the samples at which `mask` is 0, or with `mask="nan"` the NaNs, or a masked array's masked ones.

    The others stay as they are, unless a `sigma` is given. Otherwise it is like `denoise`.
    """
    options, given = for_native(locals()), source(signals, axes, mask)
    if mask is None and all(item.mask is None for item in given.arrays):
        raise ValueError('inpaint needs a mask: an array in which 0 marks what is missing, or "nan"')
    return gathered(attend(_native.restore(given, True, options), progress, callback))


def devices() -> list[dict[str, Any]]:
    """Every GPU, in the order of `adapter`'s indices, and then the CPU: `backend`, `name`, `driver`, `software`."""
    found: list[dict[str, Any]] = json.loads(_native.devices())
    return found


def samples() -> Floats:
    """Six grey photographs of 100×100 from 0 to 1, with axes `nyx`."""
    return _native.samples()
