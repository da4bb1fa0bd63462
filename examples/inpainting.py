"""Fills in a picture of which 60% of the pixels are missing."""

import gallery
import numpy as np

import dcsc

original = gallery.read("assets/astronaut.png", colour=True)
is_known = np.random.default_rng(0).random(original.shape[:2]) < 0.4
damaged = original * is_known[..., None]
gallery.show(damaged, dcsc.inpaint(damaged, axes="yxc", mask=is_known), original=original)
