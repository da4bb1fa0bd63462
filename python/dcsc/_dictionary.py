from __future__ import annotations

import json
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _native
from ._inputs import File, Floats, existing, floats

if TYPE_CHECKING:
    from ._codes import Codes


class Dictionary:
    """K filters of J channels each. `Dictionary(filters)` takes an array with axes `k c [t] [y] x` as it is."""

    # Pickles name it so, wherever it is defined.
    __module__ = "dcsc"

    #: How `learn` went: the fields of the command's `--json`. It is pickled, but not saved.
    report: dict[str, Any] | None = None
    #: After `learn(save_codes=True)`: the codes that the objective was measured with. Likewise.
    codes: Codes | None = None

    def __init__(self, filters: ArrayLike) -> None:
        self._native = _native.Dictionary(floats(filters, "filters"))

    @classmethod
    def _of(cls, native: _native.Dictionary) -> Dictionary:
        dictionary = cls.__new__(cls)
        dictionary._native = native
        return dictionary

    @classmethod
    def load(cls, path: File, *, axes: str | None = None, key: str | None = None) -> Dictionary:
        """One of our files, or with these `axes` the array called `key` of a .npy, .npz or .mat file."""
        return cls._of(_native.Dictionary.load(existing(path), axes, key))

    def save(self, path: File) -> None:
        """An .npz file, as the command writes it. It replaces any older one in one step."""
        self._native.save(os.fspath(path))

    @classmethod
    def from_sporco(cls, filters: ArrayLike, axes: str | None = None) -> Dictionary:
        """Shapes (y, x, k) and (y, x, 1, 1, k) need no `axes`. Others do: "yxck" for colour, "yxtk" for video."""
        return cls._of(_native.Dictionary.from_foreign(floats(filters, "filters"), axes))

    def to_sporco(self) -> Floats:
        """With axes `y x [t] [c] k`."""
        return self._native.export("sporco")

    @property
    def filters(self) -> Floats:
        """With axes `k c [t] [y] x`. It is read-only; `Dictionary(changed)` makes another."""
        filters = self._native.export("npy")
        filters.flags.writeable = False
        return filters

    @property
    def sizes(self) -> list[tuple[int, ...]]:
        """Each filter's own size. In `filters` the smaller ones are padded with zeros."""
        return [tuple(size) for size in self._native.sizes()]

    @property
    def training(self) -> dict[str, Any] | None:
        """How it was learned, with its `beta` and `preprocessing`. `None` if it came from a bare array."""
        training: dict[str, Any] | None = json.loads(self._native.training())
        return training

    def __len__(self) -> int:
        return len(self._native.sizes())

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("the filters can only be copied")
        return np.asarray(self._native.export("npy"), dtype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dictionary) and self._native.to_bytes() == other._native.to_bytes()

    def __getstate__(self) -> dict[str, Any]:
        return {"file": self._native.to_bytes(), "report": self.report, "codes": self.codes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native = _native.Dictionary.from_bytes(state["file"])
        self.report, self.codes = state["report"], state["codes"]

    def __repr__(self) -> str:
        count, channels, *size = self.filters.shape
        return f"<dcsc.Dictionary of {count} filters of {'x'.join(map(str, size))}, with {channels} channel(s)>"

    def _repr_png_(self) -> bytes:
        return self._native.png()


def native(given: Dictionary | File, name: str = "dictionary") -> _native.Dictionary:
    if isinstance(given, str | os.PathLike):
        given = Dictionary.load(given)
    if not isinstance(given, Dictionary):
        fix = "for an array, use Dictionary(filters) or Dictionary.from_sporco(filters)"
        raise TypeError(f"{name} must be a Dictionary or a file, not {type(given).__name__}; {fix}")
    return given._native
