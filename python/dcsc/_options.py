"""Converts options from Python values to the forms that the native module parses."""

import operator
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from ._inputs import as_floats, existing_path, is_file, native_dictionary

Size: TypeAlias = int | Sequence[int] | str
Coder: TypeAlias = Literal["auto", "admm", "working-set"]
Device: TypeAlias = Literal["auto", "gpu", "vulkan", "metal", "dx12", "cpu"]


def _format_size(size: Any) -> str:
    return size if isinstance(size, str) else "x".join(map(str, np.atleast_1d(size)))


def _sizes_with_counts(sizes: Any) -> list[tuple[str, int]] | None:
    """Return (size, number of filters) pairs for `{8: 16, 12: 32}` or "8:16,12:32", and None for a single size."""
    if isinstance(sizes, Mapping):
        return [(_format_size(size), count) for size, count in sizes.items()]
    if not isinstance(sizes, str) or ":" not in sizes:
        return None
    parts = [part.partition(":") for part in sizes.split(",")]
    if not all(count.strip().isdecimal() for _, _, count in parts):
        raise ValueError(f"filter_size={sizes!r}: give each size its number of filters, as in {{8: 16, 12: 32}}")
    return [(size, int(count)) for size, _, count in parts]


def _frame_range(frames: Any) -> tuple[int, int]:
    if not isinstance(frames, slice | range) or frames.step not in (None, 1):
        raise TypeError(f"frames must be a slice with no step, such as slice(0, 10), not {frames!r}")
    return operator.index(frames.start or 0), sys.maxsize if frames.stop is None else operator.index(frames.stop)


def native_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the arguments of a public function. Numbers, strings and booleans pass through unchanged."""
    options = {name: value for name, value in arguments.items() if value is not None}
    if sizes := _sizes_with_counts(options.get("filter_size")):
        options["filter_sizes"] = sizes
        del options["filter_size"]
    if not callable(options.get("callback", print)):
        raise TypeError("callback must be a function that takes a Progress")
    for name, value in options.items():
        if name in ("filter_size", "resize", "crop"):
            options[name] = _format_size(value)
        elif name in ("adapter", "max_memory"):
            options[name] = str(value)
        elif name == "frames":
            options[name] = _frame_range(value)
        elif name == "psf":
            options[name] = existing_path(value) if is_file(value) else as_floats(value, name)
        elif name == "psf_sigma":
            options[name] = as_floats(value, name).ravel().tolist()
        elif name == "l1_weights":
            options[name] = as_floats(value, name)
        elif name in ("dictionary", "fixed_filters", "init") and not (name == "init" and _is_init_method(value)):
            options[name] = native_dictionary(value, name)
    return options


def _is_init_method(init: object) -> bool:
    return isinstance(init, str) and init in ("random", "patches")
