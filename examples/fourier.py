"""Finds a picture from about 30% of its Fourier coefficients, as in accelerated MRI."""

import gallery
import numpy as np
from gallery import Array

import dcsc

original = gallery.read("assets/astronaut.png")
frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, original.shape), indexing="ij"))
# Low frequencies are measured more often than high ones.
is_measured = np.random.default_rng(0).random(original.shape) * frequency < 0.09


def forward(x: Array) -> Array:
    return np.asarray(is_measured * np.fft.fft2(x, norm="ortho"))


def adjoint(y: Array) -> Array:
    return np.fft.ifft2(is_measured * y, norm="ortho").real


measured = forward(original)
gallery.show(adjoint(measured), dcsc.reconstruct(measured, forward, adjoint, axes="yx"), original=original)
