"""Fuses two aligned pictures with different focus: `fusion.py A B OUTPUT`.

A picture needs larger codes where it is sharp. So each pixel is taken from the picture whose codes nearby have the
larger ℓ1 norm, as Liu, Chen, Ward and Wang proposed in "Image fusion with convolutional sparse representation" (2016).
"""

import argparse

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

import dcsc

#: The radii in pixels over which the codes are summed, and over which the two pictures are blended.
ACTIVITY_RADIUS, SEAM_RADIUS = 5.0, 2.0

parser = argparse.ArgumentParser(description=__doc__)
for name in ("a", "b", "output"):
    parser.add_argument(name)
arguments = parser.parse_args()
pictures = [np.asarray(Image.open(path).convert("RGB"), np.float32) for path in (arguments.a, arguments.b)]
if pictures[0].shape != pictures[1].shape:
    parser.error("the pictures have different sizes; align and crop them first")

grey = np.mean(pictures, axis=-1) / 255
codes = dcsc.encode(grey, dcsc.Dictionary.builtin("grey"), axes="nyx", beta=0.03, boundary="circular", tolerance=0.01)
activity = np.zeros_like(grey)
for own, maps in zip(activity, codes, strict=True):
    np.add.at(own, tuple(maps.indices.T[1:]), np.abs(maps.values))
is_first_sharper = gaussian_filter(activity[0] - activity[1], ACTIVITY_RADIUS) > 0
weight = gaussian_filter(is_first_sharper.astype(np.float32), SEAM_RADIUS)[..., None]
Image.fromarray((weight * pictures[0] + (1 - weight) * pictures[1]).round().astype(np.uint8)).save(arguments.output)
