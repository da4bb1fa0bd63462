"""Finds a complex picture from a quarter of the Fourier coefficients of four coils, as in accelerated MRI."""

import gallery
import numpy as np
from gallery import Array

import dcsc

magnitude = gallery.read("assets/camera.png")
y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in magnitude.shape), indexing="ij")
original = magnitude * np.exp(2j * (x + y**2))
coils = np.array([np.exp(-((x - a) ** 2 + (y - b) ** 2) / 3 + 1j * a * y) for a in (-1, 1) for b in (-1, 1)])
coils /= np.linalg.norm(coils, axis=0)
random = np.random.default_rng(0)
frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, magnitude.shape), indexing="ij"))
is_measured = random.random(magnitude.shape) * frequency < 0.075


def forward(picture: Array) -> Array:
    return np.asarray(is_measured * np.fft.fft2(coils * picture, norm="ortho"))


def adjoint(spectra: Array) -> Array:
    return np.asarray((coils.conj() * np.fft.ifft2(is_measured * spectra, norm="ortho")).sum(axis=0))


measured = forward(original) + is_measured * (random.normal(0, 0.01, (*coils.shape, 2)) @ [1, 1j])
found = dcsc.reconstruct(measured, forward, adjoint, axes="yx")
gallery.show(np.abs(adjoint(measured)), np.abs(found), original=magnitude)
