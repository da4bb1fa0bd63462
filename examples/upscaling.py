"""Doubles the size of a picture. Each measured pixel is the mean of 2×2 pixels of the unknown picture."""

import gallery
import numpy as np
from gallery import Array

import dcsc


def shrink(x: Array) -> Array:
    return np.asarray((x[::2, ::2] + x[::2, 1::2] + x[1::2, ::2] + x[1::2, 1::2]) / 4)


def spread(y: Array) -> Array:
    return y.repeat(2, axis=0).repeat(2, axis=1) / 4


original = gallery.read("assets/astronaut.png", colour=True)
small = shrink(original)
gallery.show(4 * spread(small), dcsc.reconstruct(small, shrink, spread, axes="yxc"), original=original)
