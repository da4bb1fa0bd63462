"""`deblur` and `reconstruct`."""

import threading

import numpy as np
import pytest
from conftest import messages, noise, shared
from PIL import Image
from scipy import fft, ndimage

import dcsc


def psnr(found, clean):
    return -10 * np.log10(np.mean((found - clean) ** 2))


@pytest.fixture(scope="module")
def scene():
    return dcsc.samples()[0, 10:66, 20:80].astype(float)


def test_a_crop_is_deblurred_up_to_its_borders(scene):
    # The PSF has an even size and no symmetry, so a wrong origin or a mirrored PSF would show.
    psf = np.zeros((6, 6))
    psf[[0, 1, 2, 3, 3, 3], [0, 1, 2, 3, 4, 5]] = [1, 1, 2, 3, 2, 1]
    crop = np.s_[8:-8, 8:-8]
    blurred = ndimage.convolve(scene, np.pad(psf, (0, 1)) / psf.sum())[crop] + 0.005 * noise(40, 44)
    error = dcsc.deblur(blurred, psf, axes="yx") - scene[crop]
    border = np.pad(np.zeros((34, 38), bool), 3, constant_values=True)
    assert psnr(error, 0) > psnr(blurred, scene[crop]) + 8
    assert psnr(error[border], 0) > psnr(blurred[border], scene[crop][border]) + 4


def test_the_command_takes_a_picture_or_a_sigma_as_psf(scene):
    blurred = ndimage.gaussian_filter(scene, 1.2)[:32, :32] + 0.01 * noise(32, 32)
    Image.fromarray((65535 * blurred.clip(0, 1)).astype("u2")).save("in.png")
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 5), 1.2, mode="constant")
    Image.fromarray((65535 * psf / psf.max()).round().astype("u2")).save("psf.png")
    assert "σ is estimated" in messages("deblur", "in.png", "--psf", "psf.png", "-o", "a.png")
    messages("deblur", "in.png", "--psf-sigma", "1.2", "-o", "b.png")
    a, b = (np.asarray(Image.open(name)) / 65535 for name in ("a.png", "b.png"))
    assert psnr(a, b) > 45 and psnr(a, scene[:32, :32]) > psnr(blurred, scene[:32, :32]) + 1.5
    assert "--psf" in messages("deblur", "in.png", "-o", "c.png", status=2)
    assert "psf.png" in messages("deblur", "in.png", "--psf", "psf.png", "-o", "psf.png", status=1)


def test_a_recording_with_a_gap_is_deblurred():
    clean = np.repeat(noise(30), 20)
    blurred = ndimage.gaussian_filter1d(clean, 3) + 0.01 * noise(600, seed=1)
    found = dcsc.deblur(np.where(np.arange(600) // 4 == 52, np.nan, blurred), psf_sigma=3, mask="nan", filters=4)
    assert psnr(found, clean) > psnr(blurred, clean) + 1


@pytest.mark.parametrize(
    ("psf", "message"),
    [
        (np.zeros((3, 3)), "is empty"),
        (np.zeros((0, 3)), "is empty"),
        ([[1, np.nan]], "not finite"),
        ([[1, np.inf]], "not finite"),
        ([[1, -1]], "positive sum"),
        (np.ones((3, 21)), "larger than"),
        (np.ones((2, 2, 2)), "larger than"),
    ],
)
def test_a_bad_psf_is_refused(psf, message):
    with pytest.raises(ValueError, match=message):
        dcsc.deblur(noise(20, 20), psf, axes="yx")


@pytest.mark.parametrize("sigma", [0, -1, np.nan, 6, 1e300, (1, 1, 1), ()])
def test_a_bad_gaussian_is_refused(sigma):
    with pytest.raises(ValueError, match="psf_sigma"):
        dcsc.deblur(noise(20, 20), psf_sigma=sigma, axes="yx")


def test_deblurring_beats_the_best_wiener_filter():
    clean = np.asarray(Image.open(shared("set12/01.png")))[40:120, 80:160] / 255
    psf = np.eye(13) / 13
    blurred = ndimage.convolve(clean, psf, mode="wrap") + 0.01 * noise(80, 80)
    kernel, laplacian = (
        np.fft.fft2(ndimage.convolve(np.pad([[1.0]], (0, 79)), taps, mode="wrap"))
        for taps in (psf, [[0, -1, 0], [-1, 4, -1], [0, -1, 0]])
    )
    gains = (kernel.conj() / (abs(kernel) ** 2 + weight * abs(laplacian) ** 2) for weight in np.geomspace(1e-4, 1, 20))
    wiener = max(psnr(np.fft.ifft2(gain * np.fft.fft2(blurred)).real, clean) for gain in gains)
    assert psnr(dcsc.deblur(blurred, psf, axes="yx"), clean) > wiener + 1


def test_complex_measurements_at_any_scale_give_the_picture_and_their_noise(scene, caplog):
    clean = np.stack([scene[:32, :36], scene[20:52, :36]], axis=1)
    threads = set()

    def forward(x):
        threads.add(threading.get_ident())
        return 50 * np.fft.fft(x, norm="ortho")

    y = forward(clean) + 5 * (noise(32, 2, 36) + 1j * noise(32, 2, 36, seed=1))
    with caplog.at_level("INFO", "dcsc"):
        found = dcsc.reconstruct(y, forward, lambda y: 50 * np.fft.ifft(y, norm="ortho").real, axes="ynx")
    assert psnr(found, clean) > 23 and threads == {threading.get_ident()}
    assert float(caplog.messages[-1].split()[-1]) == pytest.approx(5, rel=0.25)


def test_an_adjoint_that_does_not_match_is_reported():
    y = noise(12, 12)
    with pytest.raises(ValueError, match=r"adjoint does not match.*multiply the result of adjoint by 144"):
        dcsc.reconstruct(np.fft.fft2(y), np.fft.fft2, np.fft.ifft2, axes="yx")
    for forward in (lambda x: np.roll(x, 1, 0), np.abs, lambda x: x + 1):
        with pytest.raises(ValueError, match="adjoint does not match"):
            dcsc.reconstruct(y, forward, lambda y: y, axes="yx")
    with pytest.warns(UserWarning, match="adjoint does not match"):
        dcsc.reconstruct(y, lambda x: x, lambda y: 1.02 * y, axes="yx")


@pytest.mark.parametrize(
    ("forward", "error", "message"),
    [
        (lambda x: 1 // 0, ZeroDivisionError, "zero"),
        (lambda x: x[1:], ValueError, "shape"),
        (lambda x: x * np.nan, ValueError, "not finite"),
        (lambda x: 0 * x, ValueError, "only zeros"),
        (lambda x: 1j * x, TypeError, "complex"),
        (None, TypeError, "functions"),
    ],
)
def test_a_bad_operator_is_refused(forward, error, message):
    with pytest.raises(error, match=message):
        dcsc.reconstruct(noise(12, 12), forward, lambda y: y, axes="yx")


def test_flat_measurements_give_a_flat_result():
    for level in (0.0, 3.0):
        flat = np.full((12, 12), level)
        assert np.allclose(dcsc.reconstruct(flat, lambda x: x, lambda y: y, axes="yx"), level, atol=1e-3)
        assert np.allclose(dcsc.deblur(flat, psf_sigma=1, axes="yx"), level, atol=1e-3)


def halve(x):
    return x.reshape(len(x) // 2, 2, -1, 2).mean((1, 3))


def spread(y):
    return y.repeat(2, 0).repeat(2, 1) / 4


@pytest.mark.parametrize("number", [0, 1, 3])
def test_noiseless_upscaling_beats_bicubic_and_ignores_an_offset(number):
    clean = dcsc.samples()[number, 20:84, 20:84].astype(float)
    found = dcsc.reconstruct(halve(clean), halve, spread, axes="yx")
    bicubic = np.asarray(Image.fromarray(halve(clean).astype("f4")).resize((64, 64), Image.Resampling.BICUBIC))
    assert psnr(found, clean) > psnr(bicubic, clean) + 0.3
    assert psnr(dcsc.reconstruct(halve(clean) + 1000, halve, spread, axes="yx") - 1000, found) > psnr(found, clean) + 12


def test_a_start_bounds_and_steps_are_used(scene):
    def run(**options):
        return dcsc.reconstruct(halve(scene), halve, spread, axes="yx", steps=2, **options)

    assert psnr(run(start=scene), scene) > psnr(run(), scene) + 1
    limited = run(bounds=(0.3, None))
    assert limited.min() == 0.3 and limited.max() > 0.7
    for options in ({"start": scene[1:]}, {"start": np.nan * scene}, {"bounds": (1, 0)}, {"bounds": (np.nan, 1)}):
        with pytest.raises(ValueError, match=next(iter(options))):
            run(**options)


def test_a_complex_picture_is_found_from_several_coils():
    data = np.load(shared("mri/brain.npz"))
    kspace, mask, maps = (np.fft.ifftshift(data[name], (-2, -1)) for name in ("kspace", "mask", "maps"))

    def forward(x):
        return mask * fft.fft2(maps * np.fft.ifftshift(x).astype("c8"), norm="ortho")

    def adjoint(y):
        return np.fft.fftshift((maps.conj() * fft.ifft2(mask * y.astype("c8"), norm="ortho")).sum(0))

    error = np.abs(dcsc.reconstruct(kspace, forward, adjoint, axes="yx") - data["reference"])
    assert psnr(error / np.abs(data["reference"]).max(), 0) > 33.5
    with pytest.raises(ValueError, match="x is complex"):
        dcsc.reconstruct(kspace, forward, adjoint, axes="yx", bounds=(0, 1))
