"""Splits a picture into a cartoon, which has a small total variation, and a texture, which has sparse codes."""

import gallery
import numpy as np
from gallery import Array

import dcsc

VARIATION_WEIGHT = 0.1


def flatten(x: Array, weight: float) -> Array:
    """Minimise ½‖u − x‖² + weight·‖∇u‖₁ by projected gradient steps on the dual variables."""
    down, right = np.zeros_like(x[1:]), np.zeros_like(x[:, 1:])
    for _ in range(300):
        u = x + np.diff(down, axis=0, prepend=0, append=0) + np.diff(right, axis=1, prepend=0, append=0)
        down = (down + np.diff(u, axis=0) / 5).clip(-weight, weight)
        right = (right + np.diff(u, axis=1) / 5).clip(-weight, weight)
    return np.asarray(u)


# Stripes are added, so that the true cartoon and texture are known.
scene = gallery.read("assets/camera.png")
y, x = np.arange(scene.shape[0])[:, None], np.arange(scene.shape[1])
picture = scene + 0.12 * np.where(x < scene.shape[1] / 2, np.sin(x + 0.6 * y), np.sin(1.3 * y - 0.4 * x))

cartoon = flatten(picture, VARIATION_WEIGHT)
dictionary = dcsc.learn(picture - cartoon, axes="yx", filters=2, filter_size=11, beta=0.2, boundary="masked")
for _ in range(4):
    texture = np.asarray(dcsc.decode(dcsc.encode(picture - cartoon, dictionary, axes="yx", beta=0.1), dictionary))
    cartoon = flatten(picture - texture, VARIATION_WEIGHT / 3)
gallery.show(picture, cartoon, 0.5 + 2 * texture)
