"""Undoes the blur of a camera that moved along a diagonal."""

import gallery
import numpy as np
from scipy.signal import convolve

import dcsc

scene = gallery.read("assets/astronaut.png", colour=True)
psf = np.eye(7) / 7
# As in a real photograph, the border of the blurred picture gets light from outside the frame.
blurred = convolve(scene, psf[..., None], mode="valid")
blurred += 0.01 * np.random.default_rng(0).standard_normal(blurred.shape)
gallery.show(blurred, dcsc.deblur(blurred, psf, axes="yxc"), original=scene[3:-3, 3:-3])
