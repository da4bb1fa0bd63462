"""The `Encoder` class, which codes many inputs in one call after another."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from . import _native
from ._codes import Codes, as_codes
from ._dictionary import Dictionary
from ._inputs import File, Signals, make_source, native_dictionary
from ._options import declared, native_options
from ._running import Callback, has_callback, wait_for_result
from ._signatures import with_options

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._keywords import Encode


@with_options(declared("encode"))
class Encoder:
    """A reusable `encode`, which keeps its threads, its GPU and its buffers from one call to the next.

    Each call gives the codes that `encode` would. An encoder can be pickled, and called from several threads.

    Parameters
    ----------
    dictionary : Dictionary, str or path
        The filters, or their file.

    Examples
    --------
    >>> encoder = dcsc.Encoder(dcsc.Dictionary([[[1, 2, 1]]]), beta=0.6)
    >>> [encoder(window)[0].indices.tolist() for window in ([0, 1, 2, 1, 0, 0], [0, 0, 1, 2, 1, 0])]
    [[[0, 2]], [[0, 3]]]
    """

    __module__ = "dcsc"

    def __init__(
        self,
        dictionary: Dictionary | File,
        *,
        progress: bool | None = None,
        callback: Callback | None = None,
        **options: Unpack[Encode],
    ) -> None:
        self._native = _native.EncodeOptions(native_options("encode", options))
        self._workers = _native.Workers()
        self._options = options
        self._progress = progress
        self._callback = callback
        self.dictionary = dictionary

    @property
    def dictionary(self) -> Dictionary:
        """The filters. They can be replaced between calls."""
        return self._dictionary

    @dictionary.setter
    def dictionary(self, dictionary: Dictionary | File) -> None:
        if not isinstance(dictionary, Dictionary):
            dictionary = Dictionary._from_native(native_dictionary(dictionary))
        self._dictionary = dictionary

    def __call__(self, signals: Signals, init: Codes | File | None = None) -> Codes:
        """Find the sparse codes of signals.

        Parameters
        ----------
        signals : array_like, str, path, or a list of these
            As for `encode`. Their sizes may change from call to call.
        init : Codes, str or path, optional
            The codes to start from, such as those of the last call.

        Returns
        -------
        Codes
            The codes of all examples. The `report` attribute describes the run.

        Examples
        --------
        >>> encoder = dcsc.Encoder(dcsc.Dictionary([[[1, 2, 1]]]), beta=0.6)
        >>> codes = encoder([0, 1, 2, 1, 0, 0])
        >>> encoder.dictionary = dcsc.Dictionary([[[1, 2, 0.9]]])
        >>> encoder([0, 1, 2, 1, 0, 0], init=codes)[0].indices.tolist()
        [[0, 2]]
        """
        source, filters = make_source(signals, self._options), self._dictionary._native
        start = None if init is None else as_codes(init, "init")._native
        job = self._native.encode(self._workers, source, filters, start, has_callback(self._callback))
        native_codes, report = wait_for_result(job, self._progress, self._callback)
        codes = Codes._from_native(native_codes, filters)
        codes.report = json.loads(report)
        return codes

    def __getstate__(self) -> dict[str, Any]:
        return {"dictionary": self.dictionary, "progress": self._progress, "callback": self._callback, **self._options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Encoder.__init__(self, **state)
