"""The `Codes` and `CodeMaps` classes: the sparse codes of several examples, and of one example."""

from __future__ import annotations

import json
import math
import operator
import os
from collections.abc import Iterator, Sequence
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._inputs import DictionaryLike, File, Floats, as_floats, existing_path, is_file, join_outputs, native_dictionary
from ._native import Codes as NativeCodes
from ._native import Dictionary as NativeDictionary


def _import_scipy_sparse() -> Any:
    try:
        import scipy.sparse
    except ImportError as error:
        raise ImportError("sparse arrays need SciPy; run `pip install scipy`") from error
    return scipy.sparse


class Codes:
    """The sparse codes of several examples. Each example has K maps, one for each filter.

    `dcsc.encode`, `load`, `from_dense`, `from_sparse` and `from_sporco` make codes. The constructor cannot be called.
    A code lies at the centre of the feature that it represents. If a grey dictionary coded a colour input, each
    channel is a separate example. The codes are complex if the signals or the filters are. Codes can be pickled, and a
    notebook shows them as a picture.

    Attributes
    ----------
    report : dict or None
        The report of the `encode` call that made the codes, with the fields of `dcsc-gpu encode --json`. A pickle
        keeps the report, but `save` does not.

    Examples
    --------
    >>> dictionary = dcsc.Dictionary([[[1, 2, 1]]])
    >>> dcsc.encode([0, 0, 1, 2, 1, 0, 0, 0], dictionary, beta=0.6)
    <dcsc.Codes of 1 example(s) for 1 filters: 1 nonzero (12.50%)>
    """

    __module__ = "dcsc"

    _native: NativeCodes
    #: The dictionary that the codes were found with, unless they came from a file or an array.
    _dictionary: NativeDictionary | None = None
    report: dict[str, Any] | None = None

    def __init__(self) -> None:
        raise TypeError(
            "Codes cannot be constructed directly; use dcsc.encode, Codes.load, from_dense, from_sparse or from_sporco"
        )

    @classmethod
    def _from_native(cls, native: NativeCodes, dictionary: NativeDictionary | None = None) -> Codes:
        codes = cls.__new__(cls)
        codes._native = native
        codes._dictionary = dictionary
        return codes

    @classmethod
    def load(cls, path: File) -> Codes:
        """Read codes from a file.

        Parameters
        ----------
        path : str or path
            An .npz file that `save` or the `dcsc-gpu` command wrote.

        Returns
        -------
        Codes
            The codes in the file.

        Examples
        --------
        >>> dcsc.Codes.from_dense([[[0, 3, 0, 0]]], dcsc.Dictionary([[[1, 2, 1]]])).save("codes.npz")
        >>> dcsc.Codes.load("codes.npz").nonzeros
        1
        """
        return cls._from_native(NativeCodes.load(existing_path(path)))

    def save(self, path: File) -> None:
        """Write the codes to an .npz file, in the format of the `dcsc-gpu` command.

        Parameters
        ----------
        path : str or path
            The file to write. An existing file is replaced atomically.

        Examples
        --------
        >>> codes = dcsc.Codes.from_dense([[[0, 3, 0, 0]]], dcsc.Dictionary([[[1, 2, 1]]]))
        >>> codes.save("codes.npz")
        >>> dcsc.Codes.load("codes.npz") == codes
        True
        """
        self._native.save(os.fspath(path))

    @classmethod
    def from_dense(cls, maps: ArrayLike, dictionary: DictionaryLike | File) -> Codes:
        """Make codes from dense maps. This is the inverse of `to_dense`.

        Parameters
        ----------
        maps : array_like
            The maps z, with axes `n k [t] [y] x`. For one example, the `n` axis may be left out.
        dictionary : Dictionary, str or path
            The dictionary D that the codes belong to, or its file.

        Returns
        -------
        Codes
            Codes that decode to Dz. They hold no record of what preprocessing removed.

        Examples
        --------
        >>> dcsc.Codes.from_dense([[[0, 3, 0, 0]]], dcsc.Dictionary([[[1, 2, 1]]]))
        <dcsc.Codes of 1 example(s) for 1 filters: 1 nonzero (25.00%)>
        """
        return cls._from_native(NativeCodes.from_dense(as_floats(maps, "maps"), "npy", native_dictionary(dictionary)))

    def to_dense(self) -> Floats:
        """Return the codes as dense maps. All examples must have the same size.

        Returns
        -------
        ndarray
            The maps, with axes `n k [t] [y] x`. They include the border that `boundary` added, if there is one.

        Examples
        --------
        >>> codes = dcsc.Codes.from_dense([[[0, 3, 0, 0]]], dcsc.Dictionary([[[1, 2, 1]]]))
        >>> codes.to_dense().tolist()
        [[[0.0, 3.0, 0.0, 0.0]]]
        """
        return self._native.export("npy")

    @classmethod
    def from_sporco(cls, maps: ArrayLike, dictionary: DictionaryLike | File) -> Codes:
        """Make codes from dense maps in SPORCO's layout. This is the inverse of `to_sporco`.

        Parameters
        ----------
        maps : array_like
            SPORCO's array `X`, with axes `y x [t] 1 n k`. Each code lies at the first tap of its filter.
        dictionary : Dictionary, str or path
            The dictionary D that the codes belong to, or its file.

        Returns
        -------
        Codes
            Codes that decode to Dz. They hold no record of what preprocessing removed.

        Examples
        --------
        >>> X = np.zeros((8, 8, 1, 1, 2))
        >>> X[0, 0, 0, 0, 1] = 3
        >>> codes = dcsc.Codes.from_sporco(X, dcsc.Dictionary(np.ones((2, 1, 5, 5))))
        >>> codes[0].indices.tolist()  # filter 1, with its centre at (2, 2)
        [[1, 2, 2]]
        """
        native = NativeCodes.from_dense(as_floats(maps, "maps"), "sporco", native_dictionary(dictionary))
        return cls._from_native(native)

    def to_sporco(self) -> Floats:
        """Return the codes as dense maps in SPORCO's layout. All examples must have the same size.

        Returns
        -------
        ndarray
            The maps, with axes `y x [t] 1 n k`. Each code is moved from the centre of its filter to the first tap.

        Examples
        --------
        >>> codes = dcsc.Codes.from_dense(np.ones((3, 2, 8, 8)), dcsc.Dictionary(np.ones((2, 1, 5, 5))))
        >>> codes.to_sporco().shape
        (8, 8, 1, 3, 2)
        """
        return self._native.export("sporco")

    @classmethod
    def from_sparse(cls, matrix: Any, dictionary: DictionaryLike | File, shape: Sequence[int]) -> Codes:
        """Make codes from a SciPy sparse matrix. This is the inverse of `to_sparse`.

        Parameters
        ----------
        matrix : sparse array or array_like
            One row for each example. A row holds the K maps of the example, flattened in C order.
        dictionary : Dictionary, str or path
            The dictionary D that the codes belong to, or its file.
        shape : sequence of int
            The size of one map, `[t] [y] x`.

        Returns
        -------
        Codes
            Codes that decode to Dz. They hold no record of what preprocessing removed.

        Examples
        --------
        >>> from scipy.sparse import csr_array
        >>> dcsc.Codes.from_sparse(csr_array([[0, 3, 0, 0]]), dcsc.Dictionary([[[1, 2, 1]]]), (4,))
        <dcsc.Codes of 1 example(s) for 1 filters: 1 nonzero (25.00%)>
        """
        rows = _import_scipy_sparse().csr_array(matrix)
        filters = native_dictionary(dictionary)
        if rows.ndim != 2 or rows.shape[1] != len(filters.sizes()) * math.prod(shape):
            raise ValueError(f"the matrix {rows.shape} must have a column for each filter at each position of {shape}")
        values = as_floats(rows.data, "matrix")
        columns = rows.indices.astype(np.int64)
        return cls._from_native(NativeCodes(filters, shape, rows.indptr.tolist(), columns, values))

    def to_sparse(self) -> Any:
        """Return the codes as a SciPy sparse matrix. All examples must have the same size.

        Returns
        -------
        scipy.sparse.csr_array
            One row for each example. The values equal `to_dense().reshape(len(codes), -1)`.

        Examples
        --------
        >>> codes = dcsc.Codes.from_dense(np.ones((3, 2, 8)), dcsc.Dictionary(np.ones((2, 1, 5))))
        >>> codes.to_sparse().shape
        (3, 16)
        """
        shapes = {maps.shape for maps in self}
        if len(shapes) > 1:
            raise ValueError("one matrix cannot hold codes of several sizes; convert each example separately")
        filter_count, *sizes = shapes.pop()
        map_size = math.prod(sizes)
        examples = range(len(self))
        columns = [self._native.indices(example) @ [map_size, 1] for example in examples]
        values = np.concatenate([self._native.values(example) for example in examples])
        offsets = np.cumsum([0, *map(len, columns)])
        shape = (len(self), filter_count * map_size)
        return _import_scipy_sparse().csr_array((values, np.concatenate(columns), offsets), shape)

    def replace(self, maps: ArrayLike | Sequence[ArrayLike]) -> Codes:
        """Return the same examples with other maps.

        Parameters
        ----------
        maps : array_like or list of array_like
            The new maps, with the shape of `to_dense()`. Examples of different sizes need a list.

        Returns
        -------
        Codes
            Codes that keep the names, the border and the background, so that they decode to signals like the inputs.

        Examples
        --------
        >>> dictionary = dcsc.Dictionary([[[1, 2, 1]]])
        >>> codes = dcsc.encode([5, 5, 6, 7, 6, 5, 5, 1], dictionary, beta=0.1, preprocess="demean")
        >>> dcsc.decode(codes.replace(0 * codes.to_dense()), dictionary).tolist()
        [5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0]
        """
        given: Any = maps if isinstance(maps, list | tuple) else as_floats(maps, "maps")
        given = [given] if len(self) == 1 and np.shape(given) == self[0].shape else given
        if len(given) != len(self):
            raise ValueError(f"there are maps for {len(given)} example(s); give them for {len(self)}")
        examples = []
        for old, new in zip(self, (as_floats(example, "maps") for example in given), strict=True):
            if new.shape != old.shape:
                raise ValueError(f"the maps of {old.name} have the shape {new.shape}; give them the shape {old.shape}")
            if self._native.is_complex():
                new = np.stack([new.real, new.imag], axis=1)
            elif np.iscomplexobj(new):
                raise ValueError("the maps are complex, but these codes are real; give real maps")
            indices = np.flatnonzero(new)
            examples.append((indices.astype(np.int64), new.ravel()[indices].astype(np.float64)))
        return Codes._from_native(self._native.replace(examples), self._dictionary)

    def events(self, dictionary: DictionaryLike | File | None = None) -> NDArray[Any]:
        """List the occurrences of the filters. Each is one event, under the filter that fits it best.

        Parameters
        ----------
        dictionary : Dictionary, str or path, optional
            The dictionary that the codes belong to, or its file. Only codes from a file or an array need it.

        Returns
        -------
        ndarray
            A structured array, sorted by example and position. The fields are `input`, `example`, `filter`, then `t`,
            `y` and `x` as far as the signals have these axes, `seconds` if the sample rate is known, `amplitude` and
            `score`. The position is where the filter's largest sample falls. The amplitude is a least-squares fit in
            the input's units, and is complex for complex codes. The score is its modulus over its standard error, or
            NaN for codes from an array or from a file of version 1.

        Examples
        --------
        >>> codes = dcsc.encode([0, 0, 1, 2, 1, 0, 0, 0], dcsc.Dictionary([[[1, 2, 1]]]), beta=0.6)
        >>> codes.events()["x"].tolist(), codes.events()["amplitude"].round(2).tolist()
        ([3], [1.0])
        """
        filters = self._dictionary if dictionary is None else native_dictionary(dictionary)
        if filters is None:
            raise ValueError("these codes came from a file or an array; pass their dictionary to events")
        *indices, seconds, amplitudes, phases, scores = self._native.events(filters).T
        fields = ["example", "filter", *"tyx"[5 - len(indices) :]]
        columns = {"input": np.array([maps.name for maps in self])[indices[0].astype(np.int64)]}
        columns |= {field: column.astype(np.int64) for field, column in zip(fields, indices, strict=True)}
        columns |= {} if np.isnan(seconds).all() else {"seconds": seconds}
        columns |= {"amplitude": amplitudes * np.exp(1j * phases) if self._native.is_complex() else amplitudes}
        columns |= {"score": scores}
        dtype = [(name, column.dtype) for name, column in columns.items()]
        return np.asarray(np.rec.fromarrays(list(columns.values()), dtype))

    @property
    def background(self) -> Floats | list[Floats] | None:
        """What `decode` adds to Dz, in the form of its result, or None if it adds nothing.

        This is the background that `background_weight` fits, together with what preprocessing subtracted.
        """
        signals = self._native.background()
        return None if signals is None else join_outputs(signals)

    @property
    def outliers(self) -> Floats | list[Floats] | None:
        """The outliers that `outlier_weight` fits, in the form of `decode`'s result, or None without that weight."""
        signals = self._native.outliers()
        return None if signals is None else join_outputs(signals)

    @property
    def nonzeros(self) -> int:
        """The number of nonzero codes in all examples."""
        return self._native.nonzeros()

    @property
    def density(self) -> float:
        """The fraction of all codes that are nonzero, from 0 to 1."""
        return self._native.density()

    @property
    def beta(self) -> float:
        """The β with which the codes were found. Codes made from an array have the dictionary's β, or else 0."""
        return float(self.model["beta"])

    @property
    def model(self) -> dict[str, Any]:
        """The model with which the codes were found, such as its `boundary` and `l2_weight`.

        It has a `joint_weight`, a `background_weight` or an `outlier_weight` only if that weight is above 0.
        """
        model: dict[str, Any] = json.loads(self._native.model())
        return model

    def __len__(self) -> int:
        """Return the number of examples."""
        return self._native.examples()

    @overload
    def __getitem__(self, index: SupportsIndex) -> CodeMaps: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int]) -> Codes: ...
    def __getitem__(self, index: Any) -> CodeMaps | Codes:
        """Select one example or several examples.

        Parameters
        ----------
        index : int, slice, or sequence of int or bool
            The examples to select, as in NumPy's indexing of one axis.

        Returns
        -------
        CodeMaps or Codes
            `CodeMaps` for an integer, and otherwise `Codes`.

        Examples
        --------
        >>> codes = dcsc.Codes.from_dense(np.ones((3, 2, 8)), dcsc.Dictionary(np.ones((2, 1, 5))))
        >>> codes[0].shape
        (2, 8)
        >>> len(codes[1:])
        2
        """
        if isinstance(index, slice) or np.ndim(index) == 1:
            return Codes._from_native(self._native.select(np.arange(len(self))[index].tolist()), self._dictionary)
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index {index} is out of range for codes of {len(self)} example(s)")
        return CodeMaps(self, operator.index(index) % len(self))

    def __iter__(self) -> Iterator[CodeMaps]:
        """Iterate over the `CodeMaps` of the examples."""
        return (CodeMaps(self, index) for index in range(len(self)))

    def __eq__(self, other: object) -> bool:
        """Return whether `save` would write the same file for both sets of codes."""
        return isinstance(other, Codes) and self._native.to_bytes() == other._native.to_bytes()

    def __getstate__(self) -> dict[str, Any]:
        dictionary = self._dictionary and self._dictionary.to_bytes()
        return {"file": self._native.to_bytes(), "report": self.report, "dictionary": dictionary}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native = NativeCodes.from_bytes(state["file"])
        self.report = state["report"]
        if state.get("dictionary"):
            self._dictionary = NativeDictionary.from_bytes(state["dictionary"])

    def __repr__(self) -> str:
        sizes = f"{len(self)} example(s) for {self._native.filters()} filters"
        kind = "complex, " if self._native.is_complex() else ""
        return f"<dcsc.Codes of {sizes}: {kind}{self.nonzeros} nonzero ({self.density:.2%})>"

    def _repr_png_(self) -> bytes:
        return self._native.png()


class CodeMaps:
    """The K sparse maps of one example. `codes[index]` is the usual way to get them.

    Parameters
    ----------
    codes : Codes
        The codes of all examples.
    index : int
        The number of the example, from 0 to `len(codes) - 1`.

    Examples
    --------
    >>> codes = dcsc.Codes.from_dense([[[0, 3, 0, 0]]], dcsc.Dictionary([[[1, 2, 1]]]))
    >>> codes[0].indices.tolist(), codes[0].values.tolist()
    ([[0, 1]], [3.0])
    """

    __module__ = "dcsc"

    def __init__(self, codes: Codes, index: int) -> None:
        self._codes = codes
        self._index = index

    def _as_codes(self) -> Codes:
        """Return `Codes` that hold only this example."""
        return self._codes[[self._index]]

    @property
    def name(self) -> str:
        """The name of the example, which says from which file or array the example came."""
        return self._codes._native.name_and_shape(self._index)[0]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape `k [t] [y] x` of the maps. It includes the border that `boundary` added, if there is one."""
        return (self._codes._native.filters(), *self._codes._native.name_and_shape(self._index)[1])

    @property
    def indices(self) -> NDArray[np.int64]:
        """One row for each nonzero code: the number of the filter, and then the position along each axis."""
        filters, positions = self._codes._native.indices(self._index).T
        return np.stack([filters, *np.unravel_index(positions, self.shape[1:])], axis=1)

    @property
    def values(self) -> Floats:
        """The values of the nonzero codes, in the order of `indices`."""
        return self._codes._native.values(self._index)

    def to_dense(self) -> Floats:
        """Return the maps as a dense array.

        Returns
        -------
        ndarray
            The maps, with axes `k [t] [y] x`.

        Examples
        --------
        >>> codes = dcsc.Codes.from_dense([[[0, 3, 0, 0]]], dcsc.Dictionary([[[1, 2, 1]]]))
        >>> codes[0].to_dense().tolist()
        [[0.0, 3.0, 0.0, 0.0]]
        """
        maps: Floats = self._as_codes().to_dense()[0]
        return maps

    def to_sparse(self) -> Any:
        """Return the maps as a SciPy sparse matrix.

        Returns
        -------
        scipy.sparse.csr_array
            One row for each filter, and one column for each position in C order.

        Examples
        --------
        >>> codes = dcsc.Codes.from_dense(np.ones((3, 2, 8, 8)), dcsc.Dictionary(np.ones((2, 1, 5, 5))))
        >>> codes[0].to_sparse().shape
        (2, 64)
        """
        return self._as_codes().to_sparse().reshape(self.shape[0], -1).tocsr()

    def __reduce__(self) -> tuple[Any, ...]:
        return CodeMaps, (self._as_codes(), 0)

    def __repr__(self) -> str:
        return f"<dcsc.CodeMaps of {self.name!r}, shape {self.shape}: {len(self.values)} nonzero>"

    def _repr_png_(self) -> bytes:
        return self._as_codes()._repr_png_()


def as_codes(codes: Any, name: str) -> Codes:
    """Return `Codes` as they are, or load them from a file. Error messages call the argument `name`."""
    if not (isinstance(codes, Codes) or is_file(codes)):
        fix = "for an array, use Codes.from_dense"
        raise TypeError(f"{name} must be Codes or a file, not {type(codes).__name__}; {fix}")
    return codes if isinstance(codes, Codes) else Codes.load(codes)
