"""From what users pass to what the native half takes, and from its signals back to arrays."""

import itertools
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
File: TypeAlias = str | os.PathLike[str]
Signals: TypeAlias = ArrayLike | Sequence[ArrayLike] | File | Sequence[File]
#: An array with its name, and the letters of its axes.
Rebuilt: TypeAlias = tuple[Floats, str, str | None]

_OF_A_LIST = re.compile(r"array \d+")


class Item(NamedTuple):
    name: str
    array: Floats
    axes: str | None
    mask: Floats | str | None


class Source(NamedTuple):
    arrays: list[Item]
    files: list[str]
    mask: Floats | str | None = None


def floats(given: Any, name: str) -> Floats:
    """In C order, and in float32 if that holds its type."""
    array = np.asarray(given)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; pass its magnitude, or both parts as channels")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not {type(given).__name__} of {array.dtype}")
    return np.require(array, np.float32 if np.can_cast(array.dtype, np.float32) else np.float64, ["C", "A"])


def existing(path: File) -> str:
    os.stat(path)
    return os.fspath(path)


def is_file(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def is_list(given: Any) -> bool:
    """A list of numbers is one array."""
    if isinstance(given, np.ndarray):
        return given.dtype == object and given.ndim == 1 and is_list(list(given))
    return isinstance(given, list | tuple) and not any(np.isscalar(item) and not is_file(item) for item in given)


def _mask(given: Any) -> Floats | str | None:
    if given is None or (isinstance(given, str) and given in ("nan", "alpha")):
        return given
    return os.path.abspath(existing(given)) if is_file(given) else floats(given, "mask")


def _item(name: str, given: Any, axes: str | None, mask: Any) -> Item:
    array = floats(given, name)
    if np.ma.is_masked(given):
        if mask is not None:
            raise ValueError(f"{name} is a masked array, so leave out mask")
        mask = ~np.ma.getmaskarray(given)
    return Item(name, array, axes, _mask(mask))


def source(signals: Any, axes: str | None, mask: Any) -> Source:
    if signals is None:
        raise TypeError("signals must be an array, a file, or a list of either, not None")
    if not is_list(signals):
        if is_file(signals):
            return Source([], [existing(signals)], _mask(mask))
        return Source([_item("array", signals, axes, mask)], [])
    if len(signals) == 0:
        raise ValueError("the list of signals is empty")
    if all(map(is_file, signals)):
        return Source([], [existing(path) for path in signals], _mask(mask))

    # The list itself may stand for the first axis, of the signals and of a mask.
    depth = np.ndim(signals[0])
    if isinstance(axes, str) and axes.lower().startswith("n") and len(axes) == depth + 1:
        axes = axes[1:]
    has_each = is_list(mask) or (isinstance(mask, np.ndarray) and mask.ndim == depth + 1)
    masks = mask if has_each else [mask] * len(signals)
    if len(masks) != len(signals):
        raise ValueError(f"there are {len(signals)} arrays but {len(masks)} masks; give one for all, or one for each")
    pairs = enumerate(zip(signals, masks, strict=True))
    return Source([_item(f"array {index}", array, axes, own) for index, (array, own) in pairs], [])


def gathered(signals: list[Rebuilt]) -> Floats | list[Floats]:
    """The examples of one array in one array again, and those of a list or of several files in a list."""

    def origin(numbered: tuple[int, Rebuilt]) -> object:
        index, (array, name, axes) = numbered
        return (re.sub(r"\[\d+\]$", "", name), array.shape, axes) if axes and "n" in axes else index

    arrays = []
    for _, numbered in itertools.groupby(enumerate(signals), origin):
        parts, _, axes = zip(*(signal for _, signal in numbered), strict=True)
        arrays.append(parts[0] if len(parts) == 1 else np.concatenate(parts, axes[0].index("n")))
    return arrays if len(arrays) > 1 or _OF_A_LIST.match(signals[0][1]) else arrays[0]
