"""Separates a picture's structure from uneven lighting, which is fitted together with the codes."""

import gallery
import numpy as np

import dcsc

scene = gallery.read("assets/brick.png")
y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in scene.shape), indexing="ij")
lighting = 0.5 * np.exp(-3 * (x - 0.4) ** 2 - 2 * (y + 0.3) ** 2) - 0.2 * y - 0.15
picture = scene + lighting

dictionary = dcsc.learn(
    picture, axes="yx", filters=16, beta=0.05, background_weight=8, boundary="masked", zero_mean_filters=True
)
codes = dcsc.encode(picture, dictionary, axes="yx", beta=0.03)
background = np.asarray(codes.background)
structure = np.asarray(dcsc.decode(codes, dictionary)) - background
gallery.show(picture, background, 0.5 + structure)
