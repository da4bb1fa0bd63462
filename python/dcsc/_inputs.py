"""Converts the caller's arrays, files and dictionaries for the native module, and its signals back to arrays."""

import itertools
import logging
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._mne import MneObject, is_mne, read_mne
from ._native import Dictionary as NativeDictionary

#: An array of real or complex floats.
Floats: TypeAlias = NDArray[np.inexact[Any]]
File: TypeAlias = str | os.PathLike[str]
Signals: TypeAlias = ArrayLike | Sequence[ArrayLike] | File | Sequence[File] | MneObject | Sequence[MneObject]
#: A signal from the native module: the array, its name, and the letters of its axes.
OutputSignal: TypeAlias = tuple[Floats, str, str | None]

#: Matches the names that `make_source` gives to the arrays of a list.
_LIST_ITEM_NAME = re.compile(r"array \d+")


class DictionaryLike(Protocol):
    """The type of `dcsc.Dictionary`, for the modules that `_dictionary.py` imports."""

    _native: NativeDictionary


class InputArray(NamedTuple):
    """One input array. The native module reads the fields by name."""

    name: str
    array: Floats
    axes: str | None
    mask: Floats | str | None
    sample_rate: float | None = None


class Source(NamedTuple):
    """The inputs of a job: arrays, or files with one mask. The native module reads the fields by name."""

    arrays: list[InputArray]
    files: list[str]
    mask: Floats | str | None = None


def _as_masked(value: Any) -> Any:
    """Return an array with every mask that the value has, at any depth of lists."""
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        return np.ma.stack([_as_masked(item) for item in value])
    # A variable of netCDF4 gives its mask only when it is indexed.
    return np.ma.asanyarray(value[...] if hasattr(value, "set_auto_mask") else value)


def floats_and_missing(value: Any, name: str) -> tuple[Floats, NDArray[np.bool_] | None]:
    """Return a C-ordered array, and which of its samples are masked if any are.

    The array is float32 if that type holds the values exactly, and otherwise float64. Complex values likewise become
    complex64 or complex128.
    """
    if is_mne(value):
        raise TypeError(f"{name} must be an array, not a {type(value).__name__} of MNE; pass its get_data()")
    # Making a masked array would be a large part of a small call.
    masked = value if type(value) is np.ndarray else _as_masked(value)
    array = np.asarray(masked)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, not {type(value).__name__} of {array.dtype}")
    single, double = ("complex64", "complex128") if array.dtype.kind == "c" else ("float32", "float64")
    floats = np.require(array, single if np.can_cast(array.dtype, single) else double, ["C", "A"])
    return floats, np.ma.getmaskarray(masked) if np.ma.is_masked(masked) else None


def as_floats(value: Any, name: str) -> Floats:
    """As `floats_and_missing`, for an argument in which nothing can be missing."""
    floats, missing = floats_and_missing(value, name)
    if missing is not None:
        raise ValueError(f"{name} has masked values; fill them in with numpy.ma.filled")
    return floats


def existing_path(path: File) -> str:
    """Return the path as a string. Raise `OSError` if the path does not exist."""
    os.stat(path)
    return os.fspath(path)


def native_dictionary(dictionary: DictionaryLike | File, name: str = "dictionary") -> NativeDictionary:
    """Return the native object of a `Dictionary`, or load one from a file. Error messages call the argument `name`."""
    if isinstance(dictionary, str | os.PathLike):
        return NativeDictionary.load(existing_path(dictionary), None, None)
    native = getattr(dictionary, "_native", None)
    if not isinstance(native, NativeDictionary):
        fix = "for an array, use Dictionary(filters) or Dictionary.from_sporco(filters)"
        if dictionary is None:
            fix = 'make one with dcsc.learn, or take Dictionary.builtin("grey")'
        raise TypeError(f"{name} must be a Dictionary or a file, not {type(dictionary).__name__}; {fix}")
    return native


def is_file(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def is_list(value: Any) -> bool:
    """Return whether the value is a list of arrays or files. A list of numbers counts as one array."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim == 1 and is_list(list(value))
    return isinstance(value, list | tuple) and not any(np.isscalar(item) and not is_file(item) for item in value)


def _convert_mask(mask: Any) -> Floats | str | None:
    if mask is None or (isinstance(mask, str) and mask in ("nan", "alpha")):
        return mask
    return os.path.abspath(existing_path(mask)) if is_file(mask) else as_floats(mask, "mask")


def _input_array(name: str, value: Any, axes: str | None, mask: Any) -> InputArray:
    sample_rate = None
    if is_mne(value):
        value, own_axes, sample_rate, channels = read_mne(value, name)
        if axes not in (None, own_axes):
            raise ValueError(f'{name} is an object of MNE, whose axes are "{own_axes}"; leave out the axes argument')
        axes = own_axes
        logging.getLogger("dcsc").info("%s: the channels %s at %g Hz", name, ", ".join(channels), sample_rate)
    array, missing = floats_and_missing(value, name)
    if missing is not None:
        if mask is not None:
            raise ValueError(f"{name} is a masked array, which already has a mask; leave out the mask argument")
        array = np.where(missing, np.nan, array)
    return InputArray(name, array, axes, _convert_mask(mask), sample_rate)


def make_source(signals: Any, options: Mapping[str, Any]) -> Source:
    """Convert the `signals` of a public function, with its options `axes` and `mask`."""
    axes, mask = options.get("axes"), options.get("mask")
    if signals is None:
        raise TypeError("signals must be an array, a file, or a list of either, not None")
    if not is_list(signals):
        if is_file(signals):
            return Source([], [existing_path(signals)], _convert_mask(mask))
        return Source([_input_array("array", signals, axes, mask)], [])
    if len(signals) == 0:
        raise ValueError("the list of signals is empty; pass at least one array or file")
    if all(map(is_file, signals)):
        return Source([], [existing_path(path) for path in signals], _convert_mask(mask))

    # The list may take the place of the `n` axis, both for the signals and for the mask.
    ndim = 2 + hasattr(signals[0], "events") if is_mne(signals[0]) else np.ndim(signals[0])
    if isinstance(axes, str) and axes.lower().startswith("n") and len(axes) == ndim + 1:
        axes = axes[1:]
    has_mask_per_array = is_list(mask) or (isinstance(mask, np.ndarray) and mask.ndim == ndim + 1)
    masks: Any = mask if has_mask_per_array else [mask] * len(signals)
    if len(masks) != len(signals):
        fix = "pass one mask for all arrays, or one mask for each array"
        raise ValueError(f"there are {len(signals)} arrays but {len(masks)} masks; {fix}")
    pairs = enumerate(zip(signals, masks, strict=True))
    return Source([_input_array(f"array {index}", array, axes, weights) for index, (array, weights) in pairs], [])


def join_outputs(signals: list[OutputSignal]) -> Floats | list[Floats]:
    """Give the outputs the form of the inputs: one array for one array, and a list for a list or for several files."""

    def input_key(numbered: tuple[int, OutputSignal]) -> object:
        """Return a key that is equal for all examples of one input array."""
        index, (array, name, axes) = numbered
        return (re.sub(r"\[\d+\]$", "", name), array.shape, axes) if axes and "n" in axes else index

    arrays = []
    for _, numbered in itertools.groupby(enumerate(signals), input_key):
        parts, _, axes = zip(*(signal for _, signal in numbered), strict=True)
        arrays.append(parts[0] if len(parts) == 1 else np.concatenate(parts, axes[0].index("n")))
    return arrays if len(arrays) > 1 or _LIST_ITEM_NAME.match(signals[0][1]) else arrays[0]
