"""Complex codes, joint sparsity, a background and outliers, on their way from a run to files, arrays and events."""

import csv
import json
import pickle
from pathlib import Path

import nibabel
import numpy as np
import pytest
from conftest import QUICK, ROOT, command, noise, waves

import dcsc
from dcsc.estimator import ConvolutionalDictionaryLearning

EXACT = {"precision": "f64", "device": "cpu", "tolerance": 1e-8}


def unit(filters):
    return dcsc.Dictionary(filters / np.linalg.norm(filters.reshape(len(filters), -1), axis=1)[:, None, None])


@pytest.mark.parametrize("make_filters", [noise, waves])
@pytest.mark.parametrize("make_signal", [noise, waves])
def test_the_components_and_the_codes_give_the_objective(make_signal, make_filters):
    x, dictionary = make_signal(2, 60, 3) + 4, unit(make_filters(2, 1, 5, seed=1))
    codes = dcsc.encode(x, dictionary, axes="nxc", beta=0.6, background_weight=7, outlier_weight=0.8, **EXACT)
    rebuilt, background, outliers = dcsc.decode(codes, dictionary), codes.background, codes.outliers
    assert rebuilt.dtype == background.dtype == outliers.dtype == x.dtype and 0 < np.mean(outliers != 0) < 1
    plain = dcsc.decode(dcsc.Codes.from_dense(codes.to_dense(), dictionary), dictionary)
    plain = np.moveaxis(plain.reshape(2, 3, 60), 1, 2)
    assert np.allclose(rebuilt - background, plain if np.iscomplexobj(x) else plain.real)
    assert np.array_equal(codes[3:].outliers, outliers[1:])
    assert np.array_equal(codes[4:5].background, background[1:, :, 1:2])
    if np.iscomplexobj(x) or make_filters is noise:
        objective = np.sum(abs(x - rebuilt - outliers) ** 2) / 2 + 0.6 * abs(codes.to_dense()).sum()
        objective += 3.5 * np.sum(abs(background - np.roll(background, 1, 1)) ** 2) + 0.8 * abs(outliers).sum()
        assert objective == pytest.approx(codes.report["objective"], rel=1e-9)
    assert np.array_equal(pickle.loads(pickle.dumps(codes)).outliers, outliers)


@pytest.mark.parametrize("make", [noise, waves])
def test_the_command_stores_what_python_returns(make):
    x = make(2, 70)
    np.save("x.npy", x)
    unit(make(2, 1, 5, seed=1)).save("d.npz")
    weights = {"joint_weight": 0.1, "background_weight": 7, "outlier_weight": 0.8}
    options = {"axes": "cx", "beta": 0.5, **weights, **EXACT}
    flags = [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", value)]
    command("encode", "x.npy", "-d", "d.npz", "-o", "z.npz", *flags)
    found, expected = dcsc.Codes.load("z.npz"), dcsc.encode(x, "d.npz", **options)
    assert np.array_equal(found.to_dense(), expected.to_dense()) and np.array_equal(found.outliers, expected.outliers)
    assert np.array_equal(found.background, expected.background) and weights.items() <= found.model.items()
    stored = np.load("z.npz")
    planes = np.stack([found.outliers.real, found.outliers.imag], 1) if make is waves else found.outliers
    assert np.array_equal(stored["outlier_indices"], np.flatnonzero(planes))
    assert np.array_equal(stored["outlier_values"], planes[planes != 0])
    assert "joint weight 0.1, background weight 7, outlier weight 0.8" in command("show", "z.npz")


@pytest.mark.parametrize("make_filters", [noise, waves])
@pytest.mark.parametrize("weights", [{}, {"l2_weight": 0.2}, {"joint_weight": 0.2}], ids=str)
def test_events_have_the_planted_complex_amplitudes(make_filters, weights):
    dictionary = unit(make_filters(2, 1, 24))
    maps, amplitudes = np.zeros((2, 300), complex), [3j, -2 + 1j, 4 - 4j]
    maps[[0, 1, 0], [40, 150, 230]] = amplitudes
    x = dcsc.decode(dcsc.Codes.from_dense(maps, dictionary), dictionary)[0]
    events = dcsc.encode(x, dictionary, beta=0.5, **weights, **EXACT).events()
    peaks = abs(dictionary.filters[:, 0]).argmax(axis=1) - 12
    assert events["x"].tolist() == (peaks[[0, 1, 0]] + [40, 150, 230]).tolist()
    assert np.allclose(events["amplitude"], amplitudes, atol=1e-3)


def test_the_table_of_events_has_a_phase_only_for_complex_codes():
    dictionary = unit(noise(1, 1, 24))
    dictionary.save("d.npz")
    x = np.concatenate([np.zeros(30), dictionary.filters[0, 0], np.zeros(30)])
    line = ["encode", "x.npy", "-d", "d.npz", "--beta", 0.5, "--device", "cpu", "-o", "z.npz", "--events", "e.csv"]
    for factor, expected in ((-3, {"amplitude": -3}), (3 * np.exp(-2j), {"amplitude": 3, "phase": -2})):
        np.save("x.npy", factor * x)
        command(*line)
        [row] = csv.DictReader(Path("e.csv").read_text().splitlines())
        assert {name: float(row[name]) for name in list(row)[4:-1]} == pytest.approx(expected, abs=0.01)


def test_events_are_fitted_to_the_signal_without_its_components():
    dictionary = unit(noise(1, 1, 24))
    x = 2 * np.sin(np.arange(300) * 2 * np.pi / 300)
    x[100:124] += 4 * dictionary.filters[0, 0]
    x[220] += 9
    codes = dcsc.encode(x, dictionary, beta=0.5, background_weight=200, outlier_weight=0.3, **EXACT)
    [event] = codes.events()
    rest = x - codes.background - codes.outliers
    assert event["amplitude"] == pytest.approx(rest[100:124] @ dictionary.filters[0, 0], rel=1e-3)


def test_a_complex_volume_returns_with_its_geometry_and_has_a_report():
    x, affine = waves(12, 11, 6).astype("c8"), np.diag([2.0, 3, 4, 1])
    nibabel.save(nibabel.Nifti1Image(x, affine), "x.nii.gz")
    options = ["-k", 3, "--filter-size", "3x3x3", "--beta", 0.05, "--max-iterations", 5, "--device", "cpu"]
    command("learn", "x.nii.gz", *options, "-o", "d.npz", "--save-codes", "z.npz", "--report", "r.html")
    assert "1 complex channel" in Path("r.html").read_text("utf-8")
    assert "the hue is the phase" in Path("r.html").read_text("utf-8")
    command("decode", "z.npz", "-d", "d.npz", "-o", "back")
    back = nibabel.load("back/x.nii.gz")
    assert np.array_equal(back.affine, affine) and back.get_data_dtype() == x.dtype
    assert np.linalg.norm(back.dataobj - x) < 0.2 * np.linalg.norm(x)


def test_the_psnr_of_a_complex_signal_has_its_largest_modulus_as_the_peak():
    x, dictionary = waves(200), unit(waves(2, 1, 5, seed=1))
    codes = dcsc.encode(x, dictionary, beta=0.5, **EXACT)
    error = np.mean(abs(dcsc.decode(codes, dictionary) - x) ** 2)
    assert codes.report["psnr"] == pytest.approx(10 * np.log10(abs(x).max() ** 2 / error))


def test_bare_complex_filters_can_start_a_run_or_stay_fixed():
    filters = unit(waves(2, 1, 5, seed=1)).filters
    np.save("x.npy", waves(200))
    np.save("d.npy", filters[:, 0])
    line = ["learn", "x.npy", "--dictionary-axes", "kx", "--max-iterations", 3, "--device", "cpu", "--json"]
    assert len(json.loads(command(*line, "--init", "d.npy", "-o", "started.npz"))["filters"]) == 2
    command(*line, "--fixed-filters", "d.npy", "-k", 3, "--filter-size", 5, "-o", "fixed.npz")
    assert np.allclose(dcsc.Dictionary.load("fixed.npz").filters[:2], filters)


def test_a_restoration_uses_only_the_filters_of_a_dictionary():
    x = noise(24, 24, 3)
    learned = dcsc.learn(x, axes="yxc", joint_weight=0.1, background_weight=5, outlier_weight=1, **QUICK)
    results = [
        dcsc.denoise(x, axes="yxc", sigma=0.5, dictionary=d) for d in (learned, dcsc.Dictionary(learned.filters))
    ]
    assert np.array_equal(*results)


def test_the_estimator_takes_complex_signals_and_pools_joint_channels():
    x = waves(4, 2, 40)
    estimator = ConvolutionalDictionaryLearning(axes="ncx", joint_weight=0.1, pooling="max", **QUICK).fit(x)
    features = estimator.transform(x)
    maps = estimator.set_params(pooling=None).transform(x).to_dense()
    assert np.allclose(features, abs(maps).reshape(4, 2, 4, 40).max(axis=(1, 3)))
    assert estimator.components_.dtype.kind == "c" and estimator.score(x) < 0


@pytest.mark.parametrize("order", "CF")
def test_a_complex_recording_in_pieces_is_stored_like_a_whole_one(order):
    x = (0.2 * waves(2, 400_000)).astype("c8", order=order)
    x[:, 1000::5000] += 6j
    x[0, 777] = complex(1, np.nan)
    np.save("x.npy", x)
    unit(waves(2, 1, 9, seed=1)).save("d.npz")
    line = ["encode", "x.npy", "--axes", "cx", "--mask", "nan", "-d", "d.npz", "--beta", 0.8, "--outlier-weight", 1.5]
    runs = (["-o", "whole.npz"], ["-o", "pieces.npz", "--max-memory", "64M"])
    psnrs = [json.loads(command(*line, "--device", "cpu", "--json", *run))["psnr"] for run in runs]
    whole, pieces = dcsc.Codes.load("whole.npz"), dcsc.Codes.load("pieces.npz")
    assert whole.nonzeros > 0 and np.array_equal(np.nonzero(whole.outliers), np.nonzero(abs(x) > 4))
    assert np.allclose(pieces.outliers, whole.outliers, atol=0.1)
    assert np.allclose(dcsc.decode(pieces, "d.npz"), dcsc.decode(whole, "d.npz"), atol=0.1)
    assert psnrs[1] == pytest.approx(psnrs[0], abs=0.01)


def test_complex_files_with_components_of_version_2_are_read_completely():
    folder = ROOT / "tests" / "formats"
    dictionary, codes = pickle.loads((folder / "pickle-2-complex.pkl").read_bytes())
    assert dictionary == dcsc.Dictionary.load(folder / "dictionary-2-complex.npz")
    assert codes == dcsc.Codes.load(folder / "codes-2-complex.npz")
    for model in (dictionary.training, codes.model):
        assert (model["joint_weight"], model["background_weight"], model["outlier_weight"]) == (0.25, 8, 0.75)
    found = [dcsc.decode(codes, dictionary), codes.background, codes.outliers]
    assert np.allclose(found, np.load(folder / "decoded-2-complex.npy"), atol=1e-6)
