"""Point spread functions and masks as people have them, and samples that are no measurements."""

import numpy as np
import pytest
import tifffile
from conftest import messages, noise
from PIL import Image
from scipy import ndimage

import dcsc

SCENE = dcsc.samples()[0, 20:60, 30:70].astype(float)


def rms(values):
    return np.sqrt(np.mean(values**2))


def bead(size, sigma, *offset):
    grids = np.meshgrid(*(np.arange(size) - size // 2 - step for step in offset), indexing="ij")
    return np.exp(-0.5 * sum(grid**2 for grid in grids) / sigma**2)


def blurred(psf, scene=SCENE):
    return ndimage.convolve(scene, psf / psf.sum()) + 0.003 * noise(*scene.shape)


def deblur(picture, psf, caplog):
    with caplog.at_level("INFO", "dcsc"):
        return dcsc.deblur(picture, psf, axes="yx"), " ".join(caplog.messages)


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (2000 * bead(21, 1.2, 0, 0) + 100 + noise(21, 21), "on a background"),
        (np.fft.ifftshift(bead(40, 1.2, 0, 0)), "in the corner"),
        (bead(21, 1.2, 2.4, -1.3), "2.4, -1.3 samples off"),
        (bead(101, 1.2, 0, 0), ""),
    ],
)
def test_a_measured_psf_does_as_well_as_a_clean_one(psf, words, caplog):
    picture = blurred(bead(11, 1.2, 0, 0))
    found, said = deblur(picture, psf, caplog)
    assert words in said and rms(found - SCENE) < 1.05 * rms(dcsc.deblur(picture, psf_sigma=1.2, axes="yx") - SCENE)


@pytest.mark.parametrize(
    "psf",
    [
        np.pad(np.eye(5), (4, 0)),
        ndimage.gaussian_filter(np.pad(np.ones((1, 7)), ((8, 8), (8, 2))), 0.6),
        np.pad(np.exp(-np.arange(6) / 2)[None], ((0, 0), (0, 5))),
        np.ones((9, 9)),
        bead(9, 2, 0, 0),
    ],
)
def test_a_shake_keeps_its_origin_and_a_computed_psf_its_tails(psf, caplog):
    picture = blurred(psf)
    found, said = deblur(picture, psf, caplog)
    assert "the PSF" not in said and rms((found - SCENE)[6:-6, 6:-6]) < 0.8 * rms((picture - SCENE)[6:-6, 6:-6])


def test_a_psf_is_brought_to_the_voxels_of_a_stack():
    clean = ndimage.gaussian_filter(noise(8, 20, 20), 1.5).clip(-0.03, 0.03)
    stack = ndimage.gaussian_filter(clean, 1) + 2e-4 * noise(8, 20, 20, seed=1)
    sizes = {f"PhysicalSize{axis}{unit}": value for axis in "ZYX" for unit, value in (("", 100), ("Unit", "nm"))}
    tifffile.imwrite("psf.ome.tif", bead(17, 2, 0, 0, 0).astype("f4"), metadata={"axes": "ZYX", **sizes})
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 0.2}
    tifffile.imwrite("x.tif", stack.astype("f4"), imagej=True, resolution=(5, 5), metadata=metadata)
    said = messages("deblur", "x.tif", "--psf", "psf.ome.tif", "-k", "4", "--filter-size", "3", "-o", "y.tif")
    assert "resampled" in said and rms(tifffile.imread("y.tif") - clean) < 0.7 * rms(stack - clean)


def test_saturated_samples_neither_ring_nor_darken():
    scene = 0.6 * SCENE + 5 * np.pad(np.ones((4, 4)), 18) + 1.5 * (np.arange(40) < 8)
    picture = blurred(bead(11, 1.2, 0, 0), scene).clip(0, 1)
    found, rest = dcsc.deblur(picture, psf_sigma=1.2, axes="yx"), ndimage.maximum_filter(scene, 7) < 1
    assert rms((found - scene)[rest]) < rms((picture - scene)[rest]) and found[:, :6].min() > 0.999


@pytest.mark.parametrize("command", [["denoise"], ["deblur", "--psf-sigma", "1"], ["inpaint", "--mask", "mask.png"]])
def test_hidden_colour_and_markers_stay_and_do_not_spread(command):
    is_hidden = np.arange(40) + np.zeros((40, 1)) > 30
    Image.fromarray(np.pad(np.zeros((6, 3), bool), ((17, 17), (28, 9)), constant_values=True)).save("mask.png")
    picture = blurred(bead(9, 1, 0, 0))
    results = []
    for colour, marker in ((0, -9999), (255, 1e20)):
        levels = np.dstack([np.where(is_hidden, colour, 255 * picture), 255 * ~is_hidden])
        Image.fromarray(levels.round().astype("u1")).save("x.png")
        np.save("x.npy", np.where(is_hidden, marker, picture))
        messages(*command, "x.png", "-o", "y.png")
        messages(*command, "x.npy", "--axes", "yx", "-o", "y.npy")
        results.append([np.asarray(Image.open("y.png"))[..., 0] / 255, np.load("y.npy")])
        assert (results[-1][0][is_hidden] == colour / 255).all() and (results[-1][1][is_hidden] == marker).all()
    assert np.abs(np.subtract(*results)[:, ~is_hidden]).max() < 1e-6


def test_a_drawn_mask_is_rounded_and_may_be_inverted():
    holes = np.abs(np.subtract.outer(np.arange(40), 0.5 * np.arange(40)) - 8) < 1.5
    damaged = np.where(holes, 1, SCENE)
    expected = dcsc.inpaint(damaged, mask=~holes, axes="yx")
    assert rms(expected - SCENE) < 0.3 * rms(damaged - SCENE) and (expected == damaged)[~holes].all()
    assert (dcsc.inpaint(damaged, mask=np.abs(~holes - 0.05 * np.abs(noise(40, 40))), axes="yx") == expected).all()
    assert (dcsc.inpaint(damaged, mask=255 * holes, invert_mask=True, axes="yx") == expected).all()
    with pytest.raises(ValueError, match="invert_mask"):
        dcsc.inpaint(damaged, mask=holes, axes="yx")
    with pytest.raises(ValueError, match="invert_mask"):
        dcsc.denoise(damaged, invert_mask=True, axes="yx")


@pytest.mark.parametrize("kept", [noise(24, 24) > 1.2, np.arange(24)[:, None] % 6 + np.zeros(24) == 0])
def test_a_sparse_but_even_mask_is_taken_as_it_is(kept):
    assert rms(dcsc.inpaint(SCENE[:24, :24] * kept, mask=kept, axes="yx") - SCENE[:24, :24]) < 0.2


def test_holes_that_lie_far_apart_are_filled_as_if_alone():
    picture = np.tile(SCENE, (4, 4))
    picture[20:23, 15:25] = picture[140:143, 135:145] = np.nan
    found = dcsc.inpaint(picture, axes="yx")
    assert np.abs(found[20:23, 15:25] - found[140:143, 135:145]).max() < 0.02
    assert rms(found[20:23, 15:25] - SCENE[20:23, 15:25]) < 0.1
