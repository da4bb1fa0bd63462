from __future__ import annotations

import math
import operator
import os
from collections.abc import Iterator, Sequence
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._dictionary import Dictionary, native
from ._inputs import File, Floats, existing, floats
from ._native import Codes as _NativeCodes


def _sparse() -> Any:
    try:
        import scipy.sparse
    except ImportError as error:
        raise ImportError("sparse arrays need SciPy; run `pip install scipy`") from error
    return scipy.sparse


class Codes:
    """The sparse codes of some examples: K maps for each. `codes[i]` is one example, and a slice or a list gives more.

    A code sits at the centre of its feature. Where a grey dictionary coded colours, each channel is an example.
    """

    __module__ = "dcsc"

    _native: _NativeCodes
    #: How `encode` went: the fields of the command's `--json`. It is pickled, but not saved.
    report: dict[str, Any] | None = None

    def __init__(self) -> None:
        raise TypeError("Codes come from dcsc.encode, Codes.load, from_dense, from_sparse and from_sporco")

    @classmethod
    def _of(cls, native: _NativeCodes) -> Codes:
        codes = cls.__new__(cls)
        codes._native = native
        return codes

    @classmethod
    def load(cls, path: File) -> Codes:
        return cls._of(_NativeCodes.load(existing(path)))

    def save(self, path: File) -> None:
        """An .npz file, as the command writes it. It replaces any older one in one step."""
        self._native.save(os.fspath(path))

    @classmethod
    def from_dense(cls, maps: ArrayLike, dictionary: Dictionary | File) -> Codes:
        """The inverse of `to_dense`. Such codes decode to Dz, as they do not know what preprocessing removed."""
        return cls._of(_NativeCodes.from_dense(floats(maps, "maps"), "npy", native(dictionary)))

    def to_dense(self) -> Floats:
        """With axes `n k [t] [y] x`, and any border. The examples must be of one size."""
        return self._native.export("npy")

    @classmethod
    def from_sporco(cls, maps: ArrayLike, dictionary: Dictionary | File) -> Codes:
        """The inverse of `to_sporco`, and otherwise like `from_dense`."""
        return cls._of(_NativeCodes.from_dense(floats(maps, "maps"), "sporco", native(dictionary)))

    def to_sporco(self) -> Floats:
        """With axes `y x [t] 1 n k`, and each code at its filter's first sample."""
        return self._native.export("sporco")

    @classmethod
    def from_sparse(cls, matrix: Any, dictionary: Dictionary | File, shape: Sequence[int]) -> Codes:
        """The inverse of `to_sparse` for maps of this `shape`, and otherwise like `from_dense`."""
        rows, filters = _sparse().csr_array(matrix), native(dictionary)
        if rows.ndim != 2 or rows.shape[1] != len(filters.sizes()) * math.prod(shape):
            raise ValueError(f"the matrix {rows.shape} must have a column for each filter at each position of {shape}")
        values = floats(rows.data, "matrix").astype(np.float64)
        return cls._of(_NativeCodes(filters, shape, rows.indptr.tolist(), rows.indices.astype(np.int64), values))

    def to_sparse(self) -> Any:
        """A SciPy `csr_array` with a row for each example: `to_dense().reshape(len(codes), -1)`."""
        shapes, examples = {maps.shape for maps in self}, range(len(self))
        if len(shapes) > 1:
            raise ValueError("one matrix cannot hold codes of several sizes; take the examples one by one")
        count, *sizes = shapes.pop()
        columns = [self._native.places(example) @ [math.prod(sizes), 1] for example in examples]
        values = np.concatenate([self._native.values(example) for example in examples])
        offsets = np.cumsum([0, *map(len, columns)])
        return _sparse().csr_array((values, np.concatenate(columns), offsets), (len(self), count * math.prod(sizes)))

    @property
    def nonzeros(self) -> int:
        return self._native.nonzeros()

    @property
    def density(self) -> float:
        """The share of all coefficients that are not zero."""
        return self._native.density()

    @property
    def beta(self) -> float:
        return self._native.beta()

    def __len__(self) -> int:
        return self._native.examples()

    @overload
    def __getitem__(self, index: SupportsIndex) -> CodeMaps: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int]) -> Codes: ...
    def __getitem__(self, index: Any) -> CodeMaps | Codes:
        if isinstance(index, slice) or np.ndim(index) == 1:
            return Codes._of(self._native.select(np.arange(len(self))[index].tolist()))
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no example {index} among {len(self)}")
        return CodeMaps(self, operator.index(index) % len(self))

    def __iter__(self) -> Iterator[CodeMaps]:
        return (CodeMaps(self, index) for index in range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Codes) and self._native.to_bytes() == other._native.to_bytes()

    def __getstate__(self) -> dict[str, Any]:
        return {"file": self._native.to_bytes(), "report": self.report}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native, self.report = _NativeCodes.from_bytes(state["file"]), state["report"]

    def __repr__(self) -> str:
        sizes = f"{len(self)} example(s) for {self._native.filters()} filters"
        return f"<dcsc.Codes of {sizes}: {self.nonzeros} nonzero ({self.density:.2%})>"

    def _repr_png_(self) -> bytes:
        return self._native.png()


class CodeMaps:
    """The K sparse maps of one example, as `codes[index]` gives them."""

    __module__ = "dcsc"

    def __init__(self, codes: Codes, index: int) -> None:
        self._codes, self._index = codes, index

    def _alone(self) -> Codes:
        return self._codes[[self._index]]

    @property
    def name(self) -> str:
        return self._codes._native.name_and_shape(self._index)[0]

    @property
    def shape(self) -> tuple[int, ...]:
        """K, and then the size of a map with any border."""
        return (self._codes._native.filters(), *self._codes._native.name_and_shape(self._index)[1])

    @property
    def indices(self) -> NDArray[np.int64]:
        """A row for each nonzero code: its filter, and its position along each axis."""
        filters, positions = self._codes._native.places(self._index).T
        return np.stack([filters, *np.unravel_index(positions, self.shape[1:])], axis=1)

    @property
    def values(self) -> Floats:
        """Of the codes that `indices` lists."""
        return self._codes._native.values(self._index)

    def to_dense(self) -> Floats:
        """With axes `k [t] [y] x`."""
        maps: Floats = self._alone().to_dense()[0]
        return maps

    def to_sparse(self) -> Any:
        """A SciPy `csr_array` with a row for each filter, and a column for each position."""
        return self._alone().to_sparse().reshape(self.shape[0], -1).tocsr()

    def __reduce__(self) -> tuple[Any, ...]:
        return CodeMaps, (self._alone(), 0)

    def __repr__(self) -> str:
        return f"<dcsc.CodeMaps of {self.name!r}, shape {self.shape}: {len(self.values)} nonzero>"

    def _repr_png_(self) -> bytes:
        return self._alone()._repr_png_()
