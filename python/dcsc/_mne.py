"""Takes the samples of MNE-Python's `Raw`, `Epochs` and `Evoked` objects, without importing MNE."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

#: The types that MNE counts as data. Its other channels hold triggers, or monitor the eyes, the heart or the machine.
_DATA_TYPES = {"eeg", "mag", "grad", "csd", "seeg", "ecog", "dbs", "hbo", "hbr"}


class MneObject(Protocol):
    def get_data(self) -> Any: ...

    def get_channel_types(self) -> Any: ...


class Recording(NamedTuple):
    #: NaN marks the missing samples.
    samples: NDArray[Any]
    axes: str
    sample_rate: float
    channels: list[str]


def is_mne(value: object) -> bool:
    return all(hasattr(value, name) for name in ("get_data", "get_channel_types", "info"))


def _good_channels(value: Any, name: str) -> list[int]:
    """Return the data channels that are not marked as bad. Without any, other measurements, such as an ECG, count."""
    listed = enumerate(zip(value.info["ch_names"], value.get_channel_types(), strict=True))
    good = {index: kind for index, (channel, kind) in listed if channel not in value.info["bads"] and kind != "stim"}
    if not good:
        raise ValueError(f'{name} has only stimulus channels and bad channels; check its info["bads"]')
    data = [index for index, kind in good.items() if kind in _DATA_TYPES or kind.startswith("fnirs")]
    return data or list(good)


def read_mne(value: Any, name: str) -> Recording:
    """Return the good data channels in MNE's units. What a `Raw` annotates as BAD is missing."""
    picks = _good_channels(value, name)
    is_raw = hasattr(value, "first_samp")
    samples = value.get_data(picks=picks, **({"reject_by_annotation": "NaN", "verbose": False} if is_raw else {}))
    channels = [value.info["ch_names"][index] for index in picks]
    return Recording(samples, "ncx" if np.ndim(samples) == 3 else "cx", float(value.info["sfreq"]), channels)
