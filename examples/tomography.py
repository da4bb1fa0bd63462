"""Finds a slice from its projections at 30 angles, as in sparse-view CT."""

import gallery
import numpy as np
from gallery import Array
from scipy import sparse

import dcsc

ANGLES = 30

picture = gallery.read("assets/astronaut.png")
y, x = np.meshgrid(*(np.arange(size) - (size - 1) / 2 for size in picture.shape), indexing="ij")
original = picture * (np.hypot(y, x) < min(picture.shape) / 2)
bins = int(np.hypot(*picture.shape)) + 3
# Each pixel is shared between the two detector bins that are nearest to it.
angles = np.arange(ANGLES)[:, None] * np.pi / ANGLES
places = (
    np.cos(angles) * x.ravel() + np.sin(angles) * y.ravel() + bins / 2 + bins * np.arange(ANGLES)[:, None]
).ravel()
entries = np.r_[1 - places % 1, places % 1], (np.r_[places, places + 1].astype(int), np.tile(range(x.size), 2 * ANGLES))
radon = sparse.csr_array(entries, (ANGLES * bins, x.size))


def project(slice_: Array) -> Array:
    return np.asarray(radon @ slice_.ravel()).reshape(ANGLES, bins)


def back_project(sinogram: Array) -> Array:
    return np.asarray(radon.T @ sinogram.ravel()).reshape(picture.shape)


measured = project(original) + np.random.default_rng(0).normal(0, 0.1, (ANGLES, bins))
ramp_filtered = np.fft.irfft(np.fft.rfft(measured, 2 * bins) * np.fft.rfftfreq(2 * bins))[:, :bins]
found = dcsc.reconstruct(measured, project, back_project, axes="yx", bounds=(0, None))
gallery.show(np.pi / ANGLES * back_project(ramp_filtered), found, original=original)
