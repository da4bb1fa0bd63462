"""Separates a mixture of two sounds by their filters, which are learned from other recordings of each sound."""

import gallery
import numpy as np
from gallery import Array
from scipy.signal import spectrogram

import dcsc

RATE, LENGTH, NOTE = 8000, 16000, 96
random = np.random.default_rng(0)
time = np.arange(NOTE) / RATE
# The two sounds share their frequencies, so no band-pass can separate them.
CHIRPS = [np.hanning(NOTE) * np.sin(2 * np.pi * (start + 6e4 * time) * time) for start in (400, 1500)]
KNOCKS = [np.exp(-400 * time) * np.sin(2 * np.pi * pitch * time) for pitch in (900, 2200)]


def record(notes: list[Array]) -> Array:
    """Play each note at random times and with a random loudness."""
    starts = (random.random((len(notes), LENGTH)) < 0.002) * random.uniform(0.5, 1, (len(notes), LENGTH))
    return np.asarray(sum(np.convolve(own, note, "same") for own, note in zip(starts, notes, strict=True)))


def picture(sound: Array) -> Array:
    power = spectrogram(sound[:4200], window="hann", nperseg=48, noverlap=24, nfft=256, mode="magnitude")[2]
    return np.asarray(1 - np.sqrt(power[::-1] / 2))


parts = [dcsc.learn(record(notes), filters=4, filter_size=128, beta=0.2) for notes in (CHIRPS, KNOCKS)]
dictionary = dcsc.Dictionary.concatenate(parts)
chirps, knocks = record(CHIRPS), record(KNOCKS)
codes = dcsc.encode(chirps + knocks, dictionary, beta=0.05)
first, second = (np.asarray(dcsc.decode(codes, dictionary, only_filters=own)) for own in ([0, 1, 2, 3], [4, 5, 6, 7]))
ratios = [10 * np.log10(true.var() / (found - true).var()) for found, true in ((first, chirps), (second, knocks))]
print("signal to error: {:.1f} and {:.1f} dB".format(*ratios))
gallery.show(picture(chirps + knocks), picture(first), picture(second))
