"""Each part of the noise model, on damage that it must remove and on data that it must leave alone."""

import numpy as np
import pytest
from conftest import noise
from scipy import ndimage, signal

import dcsc

RATE = 8000
TIME = np.arange(3 * RATE) / RATE
ROWS, COLUMNS = np.mgrid[:96, :96]


def rms(values):
    return np.sqrt(np.mean(values**2))


def blobs(*shape):
    return 1 / (1 + np.exp(-150 * ndimage.gaussian_filter(noise(*shape, seed=5), 7 if len(shape) == 2 else 3)))


def notes():
    """Short notes, with pauses between them."""
    pitches = np.repeat(np.random.default_rng(0).uniform(230, 700, 8), len(TIME) // 8)
    return 0.3 * np.sin(8 * np.pi / 1.5 * TIME).clip(0) ** 2 * np.sin(2 * np.pi * pitches * TIME)


def points(count, height):
    chosen = np.random.default_rng(2).choice(96 * 96, count, replace=False)
    return height * np.isin(np.arange(96 * 96), chosen).reshape(96, 96)


def grain(sigma, widths, *shape):
    values = ndimage.gaussian_filter(noise(*shape, seed=3), widths)
    return sigma * values / values.std()


def denoise(noisy, caplog):
    options = {1: {"sample_rate": RATE}, 2: {}, 3: {"filters": 4, "filter_size": 3}}[noisy.ndim]
    with caplog.at_level("INFO", "dcsc"):
        return dcsc.denoise(noisy, axes="tyx"[-noisy.ndim :], **options), " ".join(caplog.messages)


WHITE = 0.02 * noise(96, 96)
DARK_STACK = 2 + 400 * ndimage.gaussian_filter(np.pad(np.ones((6, 12, 12)), ((5, 5), (10, 22), (18, 14))), 1.5)
DAMAGE = {
    "hot pixels": (blobs(96, 96), WHITE + points(40, 3), "impulses", 0.1),
    "rows": (blobs(96, 96), WHITE + 0.05 * noise(96, 1, seed=1), "stripes", 0.45),
    "columns": (blobs(96, 96), WHITE + 0.05 * noise(1, 96, seed=1), "stripes", 0.45),
    "vignetting": (blobs(96, 96), WHITE * (1 + COLUMNS / 25), "with the position", 0.4),
    "hum": (notes(), 0.03 * np.sin(2 * np.pi * 60 * TIME) + 0.003 * noise(len(TIME)), "hum is removed at 60", 0.15),
    "a fan": (notes(), signal.lfilter([1], [1, -0.9], 0.01 * noise(len(TIME))), "correlated", 0.45),
    "grain": (np.stack([blobs(128, 128)] * 4), grain(0.05, (0, 0.8, 0.8), 4, 128, 128), "correlated", 0.5),
    "photons": (DARK_STACK, np.random.default_rng(0).poisson(DARK_STACK) - DARK_STACK, "grows with", 0.45),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_damage_is_recognised_and_removed(name, caplog):
    clean, damage, words, limit = DAMAGE[name]
    found, said = denoise(clean + damage, caplog)
    assert words in said and rms(found - clean) < limit * rms(damage)


BARS = np.repeat(np.random.default_rng(0).integers(0, 2, 48), 2)
LOOKALIKES = {
    "points on a flat ground": points(30, 1.0),
    "stars over a nebula": blobs(96, 96) + 3 * ndimage.gaussian_filter(points(40, 1.0), 0.6),
    "a grating": blobs(96, 96) + 0.1 * np.sin(1.7 * ROWS),
    "a bar code": 0.2 * blobs(96, 96) + 0.5 * BARS[COLUMNS],
    "a patch of fine texture": blobs(96, 96) + (COLUMNS > 50) * grain(0.1, 0.7, 96, 96),
    "a steady tone": 0.3 * np.sin(2 * np.pi * 440 * TIME),
    "a tone at the mains' frequency": 0.3 * np.sin(2 * np.pi * 50 * TIME),
    "notes over a drone": notes() + 0.05 * np.sin(2 * np.pi * 170 * TIME),
    "a random walk": 0.005 * np.cumsum(noise(len(TIME), seed=4)),
    "random steps": np.repeat(noise(300), np.random.default_rng(0).integers(20, 150, 300)),
    "bursts of muscle activity": 0.2 * noise(len(TIME), seed=4) * (np.sin(2 * np.pi * TIME) > 0),
}


@pytest.mark.parametrize("name", LOOKALIKES)
def test_a_signal_that_looks_like_noise_is_left_alone(name, caplog):
    clean = LOOKALIKES[name]
    found, said = denoise(clean + 0.01 * noise(*clean.shape, seed=9), caplog)
    assert rms(found - clean) < 0.011, said


def test_drawn_data_has_no_noise(caplog):
    for clean in (points(30, 1.0), (blobs(96, 96) > 0.5) + points(20, 0.5)):
        assert np.abs(denoise(clean, caplog)[0] - clean).max() < 0.01


def test_counts_stay_non_negative():
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(300 * blobs(64, 64).round(), 1.5) + 0.2)
    for found in (dcsc.denoise(counts, axes="yx"), dcsc.deblur(counts, psf_sigma=1.5, axes="yx", noise="poisson")):
        assert found.min() >= 0
