"""Learns complex filters from a noisy complex picture, and rebuilds the picture from its codes."""

import gallery
import numpy as np
from gallery import Array

import dcsc


def in_colour(values: Array) -> Array:
    """Show the modulus as brightness, and the phase as hue."""
    hues = 0.6 + 0.4 * np.cos(np.angle(values)[..., None] - 2 * np.pi / 3 * np.arange(3))
    return np.asarray(np.abs(values)[..., None] * hues)


# As in MRI, a smooth field turns the phase.
scene = gallery.read("assets/camera.png")
y, x = np.meshgrid(*(np.arange(size) / 100 for size in scene.shape), indexing="ij")
original = scene * np.exp(1j * (2 * x * y + 4 * np.sin(2 * x) - 3 * y))
noisy = original + 0.1 * np.random.default_rng(0).standard_normal((*scene.shape, 2)) @ [1, 1j]

dictionary = dcsc.learn(noisy, axes="yx", filters=16, filter_size=5, beta=0.25, background_weight=1)
rebuilt = np.asarray(dcsc.decode(dcsc.encode(noisy, dictionary, axes="yx", beta=0.2), dictionary))
gallery.show(in_colour(noisy), in_colour(rebuilt), original=in_colour(original))
