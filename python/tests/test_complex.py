"""Complex arrays in files and in memory, compared with NumPy, SciPy, h5py and nibabel."""

import hashlib
import io
import json
import pickle
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
from conftest import command, messages, noise, read, waves
from PIL import Image

import dcsc


def sparse(maps, seed=0):
    """Keep a few codes, of which some are purely real and some purely imaginary."""
    draw = np.random.default_rng(seed).random(maps.shape)
    return np.select([draw < 0.05, draw < 0.07, draw < 0.09], [maps, maps.real, maps - maps.real])


def synthesize(maps, filters):
    """Return Dz with axes `n y x c`, by the FFT."""
    size = filters.shape[2:]
    spectra = np.einsum("nkyx,kcyx->ncyx", np.fft.fft2(maps), np.fft.fft2(filters, maps.shape[2:]))
    return np.moveaxis(np.roll(np.fft.ifft2(spectra), [-(taps // 2) for taps in size], (2, 3)), 1, 3)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["<c8", ">c8", "<c16", ">c16"])
def test_numpy_files_are_read_in_their_precision(kind, order):
    x = waves(3, 5, 7, 2).astype(kind, order=order)
    np.save("x.npy", x)
    np.savez_compressed("x.npz", x=x, other=noise(9))
    for arguments in (["x.npy"], ["x.npz", "--key", "x"]):
        found = read(*arguments, "--axes", "nyxc")
        assert found.itemsize == x.itemsize and np.array_equal(found, np.moveaxis(x, 3, 1))


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_files_are_read(compress):
    # An odd number of singles needs padding between the two parts, and one single shares a word with its tag.
    x = waves(3, 5)
    variables = {"double": x, "record": {"single": x.astype("c8")}, "row": x[0], "one": np.complex64(1 + 2j)}
    scipy.io.savemat("x.mat", variables, do_compression=compress)
    assert np.array_equal(read("x.mat", "--key", "double", "--axes", "yx")[0, 0], x)
    assert np.array_equal(read("x.mat", "--key", "record.single", "--axes", "yx")[0, 0], x.astype("c8"))
    assert np.array_equal(read("x.mat", "--key", "row")[0, 0], x[0])
    assert read("x.mat", "--key", "one").item() == 1 + 2j


@pytest.mark.parametrize(
    "kind",
    [
        "c8",
        ">c16",
        [("real", "f8"), ("imag", "f8")],
        [("imag", ">i2"), ("real", ">i2")],
        {"names": ["r", "i"], "formats": ["f4", "f4"], "offsets": [2, 8], "itemsize": 16},
    ],
    ids=str,
)
def test_hdf5_files_are_read(kind):
    x = np.round(100 * waves(5, 7))
    stored = np.zeros(x.shape, kind)
    if stored.dtype.names:
        for name in stored.dtype.names:
            stored[name] = x.real if name.startswith("r") else x.imag
    else:
        stored[...] = x
    for name, block in (("x.h5", 0), ("x.mat", 512)):
        with h5py.File(name, "w", userblock_size=block) as file:
            file.create_dataset("x", data=stored.T if block else stored, chunks=(2, 3), compression="gzip")
    with open("x.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    for name in ("x.h5", "x.mat"):
        assert np.array_equal(read(name, "--axes", "yx")[0, 0], x)


def test_hdf5_masks_unwritten_chunks_and_refuses_other_records():
    x = waves(4, 6)
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("part", x.shape, x.dtype, chunks=(2, 6))[:2] = x[:2]
        file["points"] = np.zeros(9, [("x", "f4"), ("y", "f4")])
        file["unlike"] = np.zeros(9, [("r", "f4"), ("i", "i4")])
    found = read("x.h5", "--key", "part", "--axes", "yx")[0, 0]
    assert np.array_equal(found[:2], x[:2]) and np.isnan(found[2:].view(float)).all()
    for key in ("points", "unlike"):
        assert "records" in messages("convert", "x.h5", "--key", key, "--to", "npy", "-o", "y.npy", status=1)


@pytest.mark.parametrize("name", ["x.nii", "x.nii.gz"])
@pytest.mark.parametrize("kind", ["c8", "c16"])
def test_nifti_volumes_are_read(name, kind):
    x = waves(7, 6, 5, 2).astype(kind)
    nibabel.save(nibabel.Nifti1Image(x, np.eye(4)), name)
    found = read(name)
    assert found.dtype == x.dtype and np.array_equal(found[:, 0], x.T)
    assert np.array_equal(read(name, "--frames", "1:3")[:, 0], x.T[:, 1:3])


def test_frames_and_resizing_treat_both_parts_alike():
    x = waves(6, 8, 10, 2)
    options = ["--axes", "tyxc", "--frames", "1:4", "--resize", "5x7"]
    found = []
    for part in (x, x.real, x.imag):
        np.save("x.npy", part)
        found.append(read("x.npy", *options))
    assert found[0].shape == (1, 2, 3, 5, 7) and np.allclose(found[0], found[1] + 1j * found[2], atol=1e-6)


def test_a_mask_covers_both_parts():
    x, mask = waves(4, 5, 2), noise(4, 5, 2) > 0
    np.save("x.npy", x)
    np.save("mask.npy", mask)
    np.save("plane.npy", mask[..., 0])
    holes = x.copy()
    holes.real[~mask & (x.real > 0)] = np.nan
    holes.imag[~mask & (x.real <= 0)] = np.nan
    np.save("holes.npy", holes)
    for name, given, present in (("x", "mask.npy", mask), ("x", "plane.npy", mask[..., :1]), ("holes", "nan", mask)):
        found = np.moveaxis(read(f"{name}.npy", "--axes", "yxc", "--mask", given)[0], 0, 2)
        assert np.array_equal(found.real, np.where(present, x.real, np.nan), equal_nan=True)
        assert np.array_equal(found.imag, np.where(present, x.imag, np.nan), equal_nan=True)
    holes = x.copy()
    holes.imag[1, 2, 0] = np.inf
    np.save("holes.npy", holes)
    assert "[1, 2, 0] is inf" in messages("learn", "holes.npy", "--axes", "yxc", status=1)


@pytest.mark.parametrize(("filters_are_complex", "maps_are_complex"), [(True, True), (False, True), (True, False)])
def test_codes_decode_to_the_sum_of_convolutions(filters_are_complex, maps_are_complex):
    filters = waves(3, 2, 4, 5) if filters_are_complex else noise(3, 2, 4, 5)
    maps = sparse(waves(2, 3, 9, 11, seed=1))
    maps = maps if maps_are_complex else maps.real
    dictionary = dcsc.Dictionary(filters)
    codes = dcsc.Codes.from_dense(maps, dictionary)
    assert np.array_equal(dictionary.filters, filters) and np.array_equal(codes.to_dense(), maps)
    assert (codes.nonzeros, codes.density) == (np.count_nonzero(maps), np.count_nonzero(maps) / maps.size)
    assert np.allclose(dcsc.decode(codes, dictionary), synthesize(maps, filters))
    assert np.allclose(dcsc.decode(codes[1], dictionary), synthesize(maps, filters)[1])
    assert np.allclose(dcsc.decode(codes, dictionary, only_filters=[1]), synthesize(maps[:, 1:2], filters[1:2]))
    assert np.array_equal(codes[1].indices, np.argwhere(maps[1]))
    assert np.array_equal(codes[1].values, maps[1][maps[1] != 0])
    assert codes.background is None and codes.outliers is None
    for back in (
        dcsc.Codes.from_sparse(codes.to_sparse(), dictionary, (9, 11)),
        dcsc.Codes.from_sporco(codes.to_sporco(), dictionary),
        pickle.loads(pickle.dumps(codes)),
    ):
        assert back == codes and np.array_equal(back.to_dense(), maps)


@pytest.fixture(params=["c8", "c16"])
def stored(request):
    """Save a dictionary as d.npz and codes as z.npz, and return their arrays."""
    filters, maps = waves(3, 1, 4, 5).astype(request.param), sparse(waves(2, 3, 9, 11)).astype(request.param)
    dcsc.Dictionary(filters).save("d.npz")
    dcsc.Codes.from_dense(maps, "d.npz").save("z.npz")
    return filters, maps


def test_archives_hold_complex_arrays_of_the_true_sizes(stored):
    filters, maps = stored
    d, z = np.load("d.npz"), np.load("z.npz")
    assert d["filters"].dtype == z["values"].dtype == filters.dtype and np.array_equal(d["filters"], filters)
    assert np.array_equal(z["indices"], np.argwhere(maps)) and np.array_equal(z["values"], maps[maps != 0])
    assert z["offsets"].tolist() == [0, np.count_nonzero(maps[0]), np.count_nonzero(maps)]
    meta = json.loads(z["meta"].tobytes())
    digest = hashlib.sha256(np.array(filters.shape, "<u8").tobytes() + filters.astype("<c8").tobytes())
    assert (meta["filters"], meta["dictionary_fingerprint"]) == (3, digest.hexdigest())
    with pytest.raises(ValueError, match="another dictionary"):
        dcsc.decode("z.npz", dcsc.Dictionary(filters.conj()))


def test_exports_hold_complex_arrays_and_come_back(stored):
    filters, maps = stored
    for name in ("d", "z"):
        command("convert", f"{name}.npz", "--to", "matlab", "-o", f"{name}.mat")
        command("convert", f"{name}.npz", "--to", "sporco", "-o", f"{name}-sporco.npz")
        command("convert", f"{name}.npz", "--to", "npy", "-o", f"{name}.npy")
    assert np.array_equal(scipy.io.loadmat("d.mat")["d"], filters[:, 0].transpose(1, 2, 0))
    assert np.array_equal(scipy.io.loadmat("z.mat")["z"], maps.transpose(2, 3, 1, 0))
    assert np.array_equal(np.load("z-sporco.npz")["X"][:, :, 0], np.roll(maps, (-2, -2), (2, 3)).transpose(2, 3, 0, 1))
    assert np.load("z.npy").dtype == maps.dtype and np.array_equal(np.load("z.npy"), maps)
    for name, axes in (("d.mat", None), ("d-sporco.npz", "yxk"), ("d.npy", "kcyx")):
        assert np.array_equal(dcsc.Dictionary.load(name, axes=axes).filters, filters)


def test_decode_writes_only_formats_that_hold_complex_samples(stored):
    filters, maps = stored
    expected = synthesize(maps, filters)[..., 0]
    for name in ("x.npy", "x.nii.gz", "folder"):
        command("decode", "z.npz", "-d", "d.npz", "-o", name)
    in_folder = np.concatenate([np.load(path) for path in sorted(Path("folder").iterdir())])
    for found in (np.load("x.npy"), np.asarray(nibabel.load("x.nii.gz").dataobj).T, in_folder):
        assert found.dtype == filters.dtype and np.allclose(found, expected, atol=1e-5)
    for name in ("x.png", "x.tif", "x.wav", "x.mrc", "x.gif"):
        refusal = messages("decode", "z.npz", "-d", "d.npz", "-o", name, status=1)
        assert "cannot hold complex samples; use .npy, .nii" in refusal and not Path(name).exists()


def test_show_counts_complex_filters_and_codes_once(stored):
    assert "3 filters of 4x5, with 1 complex channel" in command("show", "d.npz")
    shown = json.loads(command("show", "z.npz", "--json"))
    assert (shown["is_complex"], shown["filters"], shown["nonzeros"]) == (True, 3, np.count_nonzero(stored[1]))


def test_drawings_show_the_magnitude_and_the_phase():
    def colours(drawn):
        return set(map(tuple, np.asarray(Image.open(io.BytesIO(drawn._repr_png_()))).reshape(-1, 3).tolist()))

    third = np.exp(2j * np.pi / 3)
    dictionary = dcsc.Dictionary([[[[1, third], [0.2 * third**2, 0]]]])
    assert colours(dictionary) == {(255, 0, 0), (0, 255, 0), (0, 0, 51), (0, 0, 0), (255, 255, 255)}
    codes = dcsc.Codes.from_dense([[[1, 0], [0, third]]], dictionary)
    assert {(255, 51, 51), (51, 255, 51)} < colours(codes)
    curves = [dcsc.Dictionary(phase * waves(2, 1, 9))._repr_png_() for phase in (1, 1j)]
    first, turned = (np.split(np.asarray(Image.open(io.BytesIO(png))), 2, axis=1) for png in curves)
    assert np.array_equal(first[0], turned[0]) and not np.array_equal(first[1], turned[1])


def test_factors_are_those_of_the_complex_svd():
    filters = waves(2, 3, 7)
    patterns, waveforms = dcsc.Dictionary(filters).factors()
    assert np.allclose(np.einsum("krc,krx->kcx", patterns, waveforms), filters)
    assert np.allclose(np.linalg.norm(waveforms, axis=2), np.linalg.svd(filters, compute_uv=False))
    assert np.allclose(patterns.real.max(axis=2), np.abs(patterns).max(axis=2))


def test_events_join_the_codes_that_follow_a_carrier():
    taps = np.arange(-15, 16)
    dictionary = dcsc.Dictionary([[np.exp(-((taps / 6) ** 2) + 2j * taps)]])
    maps = np.zeros((1, 200), complex)
    # Both neighbours of position 50 add what a code of 1.5i there would, although their own phases differ widely.
    maps[0, [49, 51, 140]] = 1.5j * np.exp(-2j), 1.5j * np.exp(2j), -2
    events = dcsc.Codes.from_dense(maps, dictionary).events(dictionary)
    assert events["x"].tolist() == [50, 140] and np.allclose(events["amplitude"], [3j, -2], rtol=0.02)


def test_what_must_be_real_is_refused():
    x, dictionary = noise(20, 20), dcsc.Dictionary(noise(2, 1, 3, 3))
    for call in (
        lambda: dcsc.encode(x, dictionary, beta=1, mask=x + 1j),
        lambda: dcsc.encode(x, dictionary, beta=1, l1_weights=[1, 1j]),
        lambda: dcsc.encode(x + 1j, dictionary, beta=1, grey=True),
        lambda: dcsc.denoise(x + 1j, axes="yx"),
        lambda: dcsc.inpaint(x + 1j, axes="yx", mask=x > 0),
        lambda: dcsc.deblur(x + 1j, np.ones((3, 3)), axes="yx"),
        lambda: dcsc.deblur(x, np.ones((3, 3)) + 1j, axes="yx"),
        lambda: dcsc.denoise(x, dictionary=dcsc.Dictionary(waves(2, 1, 3, 3))),
    ):
        with pytest.raises(ValueError, match="complex"):
            call()
