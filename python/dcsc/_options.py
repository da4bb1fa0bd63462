"""Python's ways to write an option, turned into the command line's."""

import operator
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from ._dictionary import native
from ._inputs import floats

Size: TypeAlias = int | Sequence[int] | str
Coder: TypeAlias = Literal["auto", "admm", "working-set"]
Device: TypeAlias = Literal["auto", "gpu", "vulkan", "metal", "dx12", "cpu"]


def _size(size: Any) -> str:
    return size if isinstance(size, str) else "x".join(map(str, np.atleast_1d(size)))


def _counted_sizes(sizes: Any) -> list[tuple[str, int]] | None:
    if isinstance(sizes, Mapping):
        return [(_size(size), count) for size, count in sizes.items()]
    if not isinstance(sizes, str) or ":" not in sizes:
        return None
    parts = [part.partition(":") for part in sizes.split(",")]
    if not all(count.strip().isdecimal() for _, _, count in parts):
        raise ValueError(f"filter_size={sizes!r}: give each size its number of filters, as in {{8: 16, 12: 32}}")
    return [(size, int(count)) for size, _, count in parts]


def _frames(frames: Any) -> tuple[int, int]:
    if not isinstance(frames, slice | range) or frames.step not in (None, 1):
        raise TypeError(f"frames must be a slice with no step, such as slice(0, 10), not {frames!r}")
    return operator.index(frames.start or 0), sys.maxsize if frames.stop is None else operator.index(frames.stop)


def for_native(arguments: Mapping[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in arguments.items() if value is not None}
    if counted := _counted_sizes(options.get("filter_size")):
        options["filter_sizes"] = counted
        del options["filter_size"]
    if not callable(options.get("callback", print)):
        raise TypeError("callback must be a function that takes a Progress")
    for name, value in options.items():
        if name in ("filter_size", "resize", "crop"):
            options[name] = _size(value)
        elif name in ("adapter", "max_memory"):
            options[name] = str(value)
        elif name == "frames":
            options[name] = _frames(value)
        elif name == "l1_weights":
            options[name] = floats(value, name)
        elif name in ("dictionary", "fixed_filters", "init") and not (name == "init" and _is_named_start(value)):
            options[name] = native(value, name)
    return options


def _is_named_start(init: object) -> bool:
    return isinstance(init, str) and init in ("random", "patches")
