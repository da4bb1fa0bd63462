"""The `Dictionary` class: a set of convolutional filters."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Sequence
from typing import Any, Literal, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._codes import Codes
from ._inputs import File, Floats, as_floats, existing_path, native_dictionary
from ._native import Dictionary as NativeDictionary


class Dictionary:
    """A set of K convolutional filters, each with J channels.

    `dcsc.learn` returns a dictionary. The constructor makes a dictionary from an array, and does not rescale the
    filters. A dictionary can be pickled, and a notebook shows it as a picture.

    Parameters
    ----------
    filters : array_like
        The real or complex filters, with axes `k c [t] [y] x`: the filter, the channel, and one to three axes of
        convolution.

    Attributes
    ----------
    report : dict or None
        The report of the `learn` call that made the dictionary, with the fields of `dcsc-gpu learn --json`. A pickle
        keeps the report, but `save` does not.
    codes : Codes or None
        After `learn(save_codes=True)`, the codes with which the objective was measured. A pickle keeps the codes, but
        `save` does not.

    Examples
    --------
    >>> dcsc.Dictionary(np.ones((4, 1, 3, 5)))
    <dcsc.Dictionary of 4 filters of 3x5, with 1 channel(s)>
    """

    # Pickles then name the class `dcsc.Dictionary`, so they stay valid if the class moves to another file.
    __module__ = "dcsc"

    report: dict[str, Any] | None = None
    codes: Codes | None = None

    def __init__(self, filters: ArrayLike) -> None:
        self._native = NativeDictionary(as_floats(filters, "filters"))

    @classmethod
    def _from_native(cls, native: NativeDictionary) -> Dictionary:
        dictionary = cls.__new__(cls)
        dictionary._native = native
        return dictionary

    @classmethod
    def load(cls, path: File, *, axes: str | None = None, key: str | None = None) -> Dictionary:
        """Read a dictionary from a file.

        Parameters
        ----------
        path : str or path
            A dictionary or a checkpoint that dcsc wrote, or a .npy, .npz or .mat file with another tool's filters.
        axes : str, optional
            For another tool's filters, one letter for each axis: `k` filters, `c` channels, `t`, `y` and `x`. The
            shapes (y, x, k) and (y, x, 1, 1, k) need no `axes`.
        key : str, optional
            The name of the array in another tool's .npz or .mat file. By default the file must hold only one array.

        Returns
        -------
        Dictionary
            The dictionary in the file.

        Examples
        --------
        >>> np.save("filters.npy", np.ones((4, 9)))
        >>> dcsc.Dictionary.load("filters.npy", axes="kx").filters.shape
        (4, 1, 9)
        """
        return cls._from_native(NativeDictionary.load(existing_path(path), axes, key))

    @classmethod
    def builtin(cls, name: Literal["grey", "colour"]) -> Dictionary:
        """Return one of the dictionaries for photographs that come with dcsc.

        Parameters
        ----------
        name : {"grey", "colour"}
            The filters have one channel, or three. Their β suits pictures with values from 0 to 1.

        Returns
        -------
        Dictionary
            The filters, with the model that they were learned with.

        Examples
        --------
        >>> dcsc.Dictionary.builtin("grey")
        <dcsc.Dictionary of 64 filters of 10x10, with 1 channel(s)>
        """
        if name not in ("grey", "colour"):
            raise ValueError(f'there is no built-in dictionary {name!r}; pass "grey" or "colour"')
        return cls._from_native(NativeDictionary.builtin(name == "colour"))

    @classmethod
    def concatenate(cls, dictionaries: Iterable[Dictionary | File]) -> Dictionary:
        """Join the filters of several dictionaries.

        Parameters
        ----------
        dictionaries : sequence of Dictionary, str or path
            The parts, which need the same channels, axes and sample rate. Their filters may have different sizes.

        Returns
        -------
        Dictionary
            All filters in order, with the model, such as β and the preprocessing, of the first part that was learned.

        Examples
        --------
        >>> dcsc.Dictionary.concatenate([dcsc.Dictionary([[[1, 2, 1]]]), dcsc.Dictionary([[[1, -1]]])]).sizes
        [(3,), (2,)]
        """
        parts = [native_dictionary(part, "each of the dictionaries") for part in dictionaries]
        return cls._from_native(NativeDictionary.concatenate(parts))

    def save(self, path: File) -> None:
        """Write the dictionary to an .npz file, in the format of the `dcsc-gpu` command.

        Parameters
        ----------
        path : str or path
            The file to write. An existing file is replaced atomically.

        Examples
        --------
        >>> dictionary = dcsc.Dictionary(np.ones((4, 1, 9)))
        >>> dictionary.save("filters.npz")
        >>> dcsc.Dictionary.load("filters.npz") == dictionary
        True
        """
        self._native.save(os.fspath(path))

    @classmethod
    def from_sporco(cls, filters: ArrayLike, axes: str | None = None) -> Dictionary:
        """Make a dictionary from filters in SPORCO's order of axes.

        Parameters
        ----------
        filters : array_like
            SPORCO's array `D`.
        axes : str, optional
            One letter for each axis, such as "yxck" for colour, "yxtk" for video or "xk" for 1-D filters. The shapes
            (y, x, k) and (y, x, 1, 1, k) need no `axes`.

        Returns
        -------
        Dictionary
            A dictionary with the same filters.

        Examples
        --------
        >>> dcsc.Dictionary.from_sporco(np.ones((8, 8, 3, 16)), "yxck").filters.shape
        (16, 3, 8, 8)
        """
        return cls._from_native(NativeDictionary.from_array_with_axes(as_floats(filters, "filters"), axes))

    def to_sporco(self) -> Floats:
        """Return the filters in SPORCO's order of axes.

        Returns
        -------
        ndarray
            The filters, with axes `y x [t] [c] k`.

        Examples
        --------
        >>> dcsc.Dictionary(np.ones((16, 1, 8, 8))).to_sporco().shape
        (8, 8, 16)
        """
        return self._native.export("sporco")

    def factors(self) -> tuple[Floats, Floats]:
        """Write each filter as a sum of R products of a pattern over the channels and a waveform.

        R is the `rank` that the dictionary was learned with, or else the largest possible rank.

        Returns
        -------
        patterns : ndarray
            The patterns, with axes `k r c`. Each has norm 1, and its largest entry is real and positive.
        waveforms : ndarray
            The waveforms, with axes `k r [t] [y] x`. The strongest product of a filter comes first.

        Examples
        --------
        >>> patterns, waveforms = dcsc.Dictionary([[[3, 0, -3], [4, 0, -4]]]).factors()
        >>> patterns[0, 0].round(3).tolist(), waveforms[0, 0].round(3).tolist()
        ([0.6, 0.8], [5.0, 0.0, -5.0])
        """
        return self._native.factors()

    @property
    def filters(self) -> Floats:
        """The filters, as a read-only array with axes `k c [t] [y] x`. To change them, make a new `Dictionary`."""
        filters = self._native.export("npy")
        filters.flags.writeable = False
        return filters

    @property
    def sizes(self) -> list[tuple[int, ...]]:
        """The size of each filter. In `filters`, smaller filters are padded with zeros to the largest size."""
        return [tuple(size) for size in self._native.sizes()]

    @property
    def training(self) -> dict[str, Any] | None:
        """How the dictionary was learned, such as `beta` and `preprocessing`. None if it was made from an array."""
        training: dict[str, Any] | None = json.loads(self._native.training())
        return training

    def __len__(self) -> int:
        """Return K, the number of filters."""
        return len(self._native.sizes())

    def __getitem__(self, index: SupportsIndex | slice | Sequence[int] | NDArray[Any]) -> Dictionary:
        """Select some of the filters.

        Parameters
        ----------
        index : int, slice, or sequence of int or bool
            The filters to select, as in NumPy's indexing of one axis.

        Returns
        -------
        Dictionary
            Those filters, with the model that they were learned with.

        Examples
        --------
        >>> len(dcsc.Dictionary.builtin("grey")[:8])
        8
        """
        return Dictionary._from_native(self._native.select(np.arange(len(self))[index].ravel().tolist()))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        """Return a writable copy of `filters`, for `numpy.asarray`."""
        if copy is False:
            raise ValueError("the filters of a Dictionary can only be copied; leave out copy=False")
        return np.asarray(self._native.export("npy"), dtype)

    def __eq__(self, other: object) -> bool:
        """Return whether `save` would write the same file for both dictionaries."""
        return isinstance(other, Dictionary) and self._native.to_bytes() == other._native.to_bytes()

    def __getstate__(self) -> dict[str, Any]:
        return {"file": self._native.to_bytes(), "report": self.report, "codes": self.codes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native = NativeDictionary.from_bytes(state["file"])
        self.report = state["report"]
        self.codes = state["codes"]

    def __repr__(self) -> str:
        count, channels, *size = self.filters.shape
        kind = "complex filters" if np.iscomplexobj(self.filters) else "filters"
        return f"<dcsc.Dictionary of {count} {kind} of {'x'.join(map(str, size))}, with {channels} channel(s)>"

    def _repr_png_(self) -> bytes:
        return self._native.png()
