"""Removes the noise of a real exposure, with no settings."""

import gallery
import numpy as np

import dcsc

noisy = gallery.read("examples/deep_field.png", colour=True)
clean = dcsc.denoise(noisy, axes="yxc")
# The noise is in the dark sky, so both pictures are shown brighter.
gallery.show(3 * noisy, 3 * np.asarray(clean))
