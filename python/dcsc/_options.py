"""The options that the Rust library declares, and the conversion of their values for the native module."""

import difflib
import functools
import json
import numbers
import operator
import pathlib
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._codes import as_codes
from ._inputs import as_floats, existing_path, is_file, native_dictionary


class Kind(NamedTuple):
    annotation: str
    #: The type, as a docstring gives it.
    description: str
    #: Takes a value and its keyword. Returns text, a path, an array or a native object.
    convert: Callable[[Any, str], Any]
    #: What the docstring adds about Python's forms of the value.
    remark: str = ""


def _checked(value: Any, name: str, types: Any, description: str) -> Any:
    if not isinstance(value, types):
        raise TypeError(f"{name}={value!r}: give {description}")
    return value


def _switch(value: Any, name: str) -> str:
    return "on" if _checked(value, name, bool | np.bool_, "True or False") else "off"


def _scalar(value: Any) -> Any:
    """Unwrap an array or a tensor that holds one number."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _number(value: Any, name: str) -> str:
    return repr(float(_checked(_scalar(value), name, numbers.Real, "a number")))


def _integer(value: Any, name: str) -> str:
    return str(int(_checked(_scalar(value), name, numbers.Integral, "a whole number")))


def _text(value: Any, name: str) -> str:
    return str(_checked(value, name, str, "a string"))


def _list(item: Callable[[Any, str], str]) -> Callable[[Any, str], str]:
    return lambda values, name: ",".join(item(value, name) for value in np.ravel(values))


def _size(size: Any, name: str) -> str:
    return size if isinstance(size, str) else "x".join(map(str, np.atleast_1d(size)))


def _sizes(sizes: Any, name: str) -> str:
    if isinstance(sizes, Mapping):
        return ",".join(f"{_size(size, name)}:{count}" for size, count in sizes.items())
    return _size(sizes, name)


def _frames(frames: Any, name: str) -> str:
    if not isinstance(frames, slice | range) or frames.step not in (None, 1):
        raise TypeError(f"{name} must be a slice with no step, such as slice(0, 10), not {frames!r}")
    return ":".join("" if end is None else str(operator.index(end)) for end in (frames.start, frames.stop))


def _stretch(stretch: Any, name: str) -> str:
    if isinstance(stretch, str):
        return stretch
    ends = (stretch.start, stretch.stop) if isinstance(stretch, slice) and stretch.step is None else stretch
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise TypeError(f"{name} must be a start and an end, such as (0, 60) or (60, None), not {stretch!r}")
    return ":".join("" if end is None else _number(end, name) for end in ends)


def _array(value: Any, name: str) -> Any:
    return pathlib.Path(existing_path(value)) if is_file(value) else as_floats(value, name)


def _start(value: Any, name: str) -> Any:
    return value if isinstance(value, str) and value in ("random", "patches") else native_dictionary(value, name)


#: The keys are those of Rust's `ValueKind`.
KINDS = {
    "text": Kind("str", "str", _text),
    "switch": Kind("bool", "bool", _switch),
    "number": Kind("float", "float", _number),
    "integer": Kind("int", "int", _integer),
    "numbers": Kind("float | Sequence[float]", "float or sequence of float", _list(_number)),
    "integers": Kind("int | Sequence[int]", "int or sequence of int", _list(_integer)),
    "choice": Kind("Literal[{}]", "{{{}}}", _text),
    "adapter": Kind("int | str", "int or str", lambda value, _: str(value)),
    "size": Kind("int | Sequence[int] | str", "int, tuple of int or str", _size),
    "sizes": Kind(
        "int | Sequence[int] | str | Mapping[Any, int]",
        "int, tuple of int, str or dict",
        _sizes,
        "Several sizes may also be a dict, such as `{8: 16, 12: 32}`.",
    ),
    "bytes": Kind("int | str", "int or str", lambda value, _: str(value), "A number counts bytes."),
    "frames": Kind("slice", "slice", _frames, "Pass `slice(A, B)`."),
    "stretch": Kind(
        "Sequence[float | None] | slice | str",
        "tuple of float, slice or str",
        _stretch,
        "Pass `(A, B)`, or None for an end.",
    ),
    "path": Kind("File", "str or path", lambda value, _: pathlib.Path(value)),
    # Each array has its own mask, so `make_source` converts it.
    "mask": Kind(
        "Signals",
        'array_like, list of array_like, str, path or {{"nan", "alpha"}}',
        _array,
        "An array has the axes of the signals, with or without `n`, `c` and `t`. A list has one mask for each array. "
        "A `numpy.ma` array supplies its own mask.",
    ),
    "array": Kind("ArrayLike | File", "array_like, str or path", _array),
    "dictionary": Kind("Dictionary | File", "Dictionary, str or path", native_dictionary),
    "start": Kind("Dictionary | File", '{{"random", "patches"}}, Dictionary, str or path', _start),
    "codes": Kind("Codes | File", "Codes, str or path", lambda value, name: as_codes(value, name)._native),
}
_DEFAULTS: dict[str, Callable[[str], Any]] = {"switch": lambda text: text == "on", "number": float, "integer": int}


class Option(NamedTuple):
    kind: Kind
    default: Any
    doc: str
    heading: str


@functools.cache
def declared(function: str) -> dict[str, Option]:
    """Return the options of a public function, by their keywords."""
    options = {}
    for name, accepts, text, doc, heading in json.loads(_native.options(function)):
        kind = KINDS[accepts["kind"]]
        choices = ", ".join(map(json.dumps, accepts.get("choices", [])))
        default = None if text is None else _DEFAULTS.get(accepts["kind"], str)(text)
        annotation = kind.annotation.format(choices) + (" | None" if default is None else "")
        kind = kind._replace(annotation=annotation, description=kind.description.format(choices))
        options[name] = Option(kind, default, doc, heading)
    return options


#: Our keywords for those of SPORCO, alphacsc and scikit-learn.
_OUR_KEYWORDS = {
    theirs: ours
    for ours, names in {
        "beta": "lmbda lambda_ alpha",
        "beta_ratio": "reg",
        "filters": "n_atoms n_components M",
        "filter_size": "n_times_atom dsz",
        "l2_weight": "mu",
        "max_iterations": "n_iter max_iter MaxMainIter",
        "tolerance": "eps tol RelStopTol",
        "non_negative_codes": "NonNegCoef positive_code",
        "zero_mean_filters": "ZeroMean",
        "l1_weights": "L1Weight",
        "mask": "W",
        "axes": "dimK dimN",
        "init": "D0 D_init",
        "rank": "rank1",
        "seed": "random_state",
        "threads": "n_jobs",
        "progress": "verbose Verbose",
    }.items()
    for theirs in names.split()
}


def check_keywords(refusal: str, given: Mapping[str, Any], known: Collection[str]) -> None:
    """Raise a `TypeError` that begins with `refusal` for an unknown keyword, and name the one that may be meant."""
    for name in given.keys() - known:
        meant = difflib.get_close_matches(_OUR_KEYWORDS.get(name, name), [*known, "progress"], 1, 0.75)
        raise TypeError(f"{refusal} {name!r}" + "".join(f"; use {ours!r}" for ours in meant))


def native_options(function: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the keyword arguments of a public function. An option that is None keeps its default."""
    options = declared(function)
    check_keywords(f"{function}() got an unexpected keyword argument", given, options)
    return {
        name: options[name].kind.convert(value, name)
        for name, value in given.items()
        if value is not None and name != "mask"
    }
