"""Removes impulse noise from a colour picture. The impulses are outliers, which `decode` leaves out."""

import gallery
import numpy as np

import dcsc

original = gallery.read("assets/astronaut.png", colour=True)
random = np.random.default_rng(0)
noisy = np.where(random.random(original.shape) < 0.2, random.random(original.shape), original)

# Edges lie at the same places in all colours, but impulses do not. So the joint penalty makes edges the cheaper ones.
dictionary = dcsc.learn(
    noisy,
    axes="yxc",
    filters=32,
    filter_size=7,
    zero_mean_filters=True,
    boundary="masked",
    beta=0.01,
    joint_weight=0.1,
    background_weight=0.3,
    outlier_weight=0.03,
)
gallery.show(noisy, dcsc.decode(dcsc.encode(noisy, dictionary, axes="yxc"), dictionary), original=original)
