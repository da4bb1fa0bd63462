"""What `denoise` finds out about the noise without being told."""

import numpy as np
import pytest
from conftest import messages, noise, shared
from PIL import Image
from scipy import ndimage

import dcsc


def rms(values):
    return np.sqrt(np.mean(values**2))


def blobs(side):
    """Return bright round shapes on a dark background, from 0 to 1."""
    return 1 / (1 + np.exp(-150 * ndimage.gaussian_filter(noise(side, side, seed=5), 7)))


def denoise(noisy, caplog, **options):
    with caplog.at_level("INFO", "dcsc"):
        return dcsc.denoise(noisy, **{"axes": "yx"} | options), " ".join(caplog.messages)


@pytest.mark.parametrize(
    ("name", "target"), [("confocal_cells", 35.8), ("confocal_fish", 28.3), ("camera_d800", 33.5), ("camera_5d", 40.3)]
)
def test_real_noise_is_removed_with_no_flags(name, target):
    messages("denoise", shared(f"real_noise/{name}_noisy.png"), "-o", "out.png")
    found, clean = (np.asarray(Image.open(path)) / 255 for path in ("out.png", shared(f"real_noise/{name}_clean.png")))
    assert -20 * np.log10(rms(found - clean)) > target


def test_shot_noise_is_recognised(caplog):
    clean = 100 + 40 * (2 + 60 * ndimage.gaussian_filter(blobs(128), 6))
    noisy = 100 + 40 * np.random.default_rng(0).poisson((clean - 100) / 40)
    found, notes = denoise(noisy, caplog)
    assert "grows with the signal" in notes and rms(found - clean) < 0.25 * rms(noisy - clean)


def test_correlated_noise_is_recognised(caplog):
    clean = blobs(128)
    noisy = clean + 0.1 * ndimage.gaussian_filter(noise(128, 128), 0.7)
    found, notes = denoise(noisy, caplog)
    assert "correlated" in notes and rms(found - clean) < 0.55 * rms(noisy - clean)


def test_noise_that_the_colours_share_is_recognised(caplog):
    clean = blobs(128)[..., None] * [1, 0.7, 0.4]
    found, notes = denoise(clean + 0.04 * noise(128, 128, 1), caplog, axes="yxc")
    assert "correlated" in notes and rms(found - clean) < 0.015


@pytest.mark.parametrize(("sigma", "contrast", "unevenness"), [(0.02, 0.15, 0), (0.002, 0.3, 1.75)])
def test_texture_under_white_noise_is_not_taken_for_correlated_noise(caplog, sigma, contrast, unevenness):
    strength = contrast * np.exp(unevenness * ndimage.gaussian_filter(noise(128, 128, seed=7), 2))
    clean = blobs(128) + strength * ndimage.gaussian_filter(noise(128, 128, seed=6), 0.8)
    found, notes = denoise(clean + sigma * noise(128, 128), caplog)
    assert "correlated" not in notes and rms(found - clean) < 0.018


def test_a_clean_picture_and_a_texture_hardly_change(caplog):
    found, notes = denoise(blobs(48), caplog)
    assert "looks clean" in notes and rms(found - blobs(48)) < 0.002
    texture = ndimage.gaussian_filter(noise(128, 128), 1)
    assert rms(denoise(texture, caplog)[0] - texture) < 0.1 * rms(texture)


def test_an_interpolated_stretch_does_not_set_the_noise_level():
    clean = np.sin(np.arange(3000) / 30)
    noisy = clean + 0.3 * noise(3000)
    noisy[:500] = np.linspace(0, 1, 500)
    assert rms((dcsc.denoise(noisy, filters=4) - clean)[600:]) < 0.1


def test_a_clipped_background_and_a_marker_do_not_set_the_noise_level():
    clean = 190 * blobs(64) - 14
    noisy = (clean + 12 * noise(64, 64)).round().clip(0)
    noisy[3, 3] = 2**32 - 1
    found = dcsc.denoise(noisy, axes="yx")
    assert rms((found - clean)[10:][clean[10:] > 25]) < 6 and found[3, 3] > 4e9


def test_impulses_need_not_be_the_extremes():
    clean = 0.2 + 0.6 * blobs(48) + 0.01 * noise(48, 48)
    random = np.random.default_rng(1)
    salted = np.where(random.random(clean.shape) < 0.33, random.integers(0, 2, clean.shape), clean)
    salted[5, :2], salted[40, :2] = 1.02, -0.02
    assert rms(dcsc.denoise(salted, axes="yx", noise="impulse") - clean) < 0.03


def test_many_channels_are_reduced_to_their_components(caplog):
    clean = np.stack([blobs(32), blobs(32).T], axis=2) @ (0.5 + 0.3 * noise(2, 60))
    found, notes = denoise(clean + 0.1 * noise(32, 32, 60), caplog, axes="yxc")
    assert "the 2 principal" in notes and rms(found - clean) < 0.015


def test_a_spectral_cube_reaches_40_decibels():
    clean = np.load(shared("real_noise/spectral_clean.npy")).astype(float)
    assert rms(dcsc.denoise(clean + 0.1 * noise(*clean.shape), axes="yxc") - clean) < 0.01


def test_plain_sparse_coding_shows_the_quality_of_a_dictionary():
    clean = dcsc.samples()[0, :64, :64]
    noisy = clean + 0.1 * noise(64, 64)
    random = dcsc.Dictionary(noise(64, 1, 10, 10, seed=1))
    errors = [rms(dcsc.denoise(noisy, given, axes="yx", method="sparse") - clean) for given in (None, random)]
    assert rms(dcsc.denoise(noisy, axes="yx") - clean) < errors[0] < 0.9 * errors[1] < 0.1
