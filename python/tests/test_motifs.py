"""Tests that learning finds planted motifs with its defaults, and that their events have the right places and sizes."""

import csv
import json
import logging
import pickle
from pathlib import Path

import numpy as np
import pytest
from conftest import command, messages, noise, shared

import dcsc
from dcsc.estimator import ConvolutionalDictionaryLearning

TIME = np.linspace(-1, 1, 24)
WAVES = np.array(
    [np.sin(9 * TIME + 0.4) * np.hanning(24), np.exp(-30 * TIME**2) - 0.5 * np.exp(-9 * (TIME - 0.4) ** 2)]
)
WAVES /= np.linalg.norm(WAVES, axis=1, keepdims=True)
PATTERNS = np.array([[0.8, 0.6, 0.0], [0.0, -0.6, 0.8]])
PLANTED = dcsc.Dictionary(PATTERNS[:, :, None] * WAVES[:, None])
LEARN = {"axes": "cx", "filters": 3, "filter_size": 32}
CODERS = [(device, coder) for device in ("cpu", "vulkan") for coder in ("working-set", "admm")]


def recording(seed=0, sigma=0.05):
    """Return three channels, and the start, the filter and the amplitude of each event."""
    random = np.random.default_rng(seed)
    starts = np.arange(30, 3950, 50) + random.integers(-15, 15, 79)
    filters, amplitudes = random.integers(0, 2, 79), random.uniform(3, 6, 79)
    signal = sigma * random.standard_normal((3, 4000))
    for start, index, amplitude in zip(starts, filters, amplitudes, strict=True):
        signal[:, start : start + 24] += amplitude * PLANTED.filters[index]
    return signal, starts, filters, amplitudes


def match(dictionary):
    """Return how well the worse of the two planted filters is matched, at any shift."""

    def correlation(learned, planted):
        return np.abs(sum(np.correlate(a, b, "full") for a, b in zip(learned, planted, strict=True))).max()

    return min(max(correlation(learned, planted) for learned in dictionary.filters) for planted in PLANTED.filters)


@pytest.mark.filterwarnings("ignore:one channel is")
@pytest.mark.parametrize("options", [{}, {"crop": 500}, {"crop": 500, "batch_size": 2}])
def test_the_default_beta_depends_on_neither_the_seed_nor_an_outlier(options):
    signal = recording()[0]
    spiked = signal.copy()
    spiked[1, 2000] = 1000
    runs = [(signal, 0), (signal, 1), (spiked, 2), (1000 * signal, 3)]
    betas = [dcsc.learn(x, **LEARN, **options, seed=seed, max_iterations=1).report["beta"] for x, seed in runs]
    assert betas[1] == betas[0]
    assert betas[2] == pytest.approx(betas[0], rel=0.1)
    assert betas[3] == pytest.approx(1000 * betas[0])


@pytest.mark.parametrize(("device", "coder"), CODERS)
def test_learned_filters_are_whole_centred_and_of_rank_1(device, coder):
    learned = dcsc.learn(recording()[0], **LEARN, rank=1, device=device, coder=coder, save_codes=True)
    assert match(learned) > 0.995
    shares = np.array([usage["explained_variance"] for usage in learned.report["filters"]])
    centres = (learned.filters**2).sum(1) @ np.arange(32)
    assert np.abs(centres[shares > 0.1] - 15.5).max() < 1.5
    patterns, waveforms = learned.factors()
    assert np.allclose(np.einsum("krc,krx->kcx", patterns, waveforms), learned.filters, atol=1e-6)
    assert (patterns.shape, waveforms.shape) == ((3, 1, 3), (3, 1, 32))
    assert shares.sum() == pytest.approx(1 - 2 * learned.report["data_term"] / (recording()[0] ** 2).sum(), abs=1e-4)
    counts = np.bincount(learned.codes[0].indices[:, 0], minlength=3).tolist()
    assert counts == [usage["nonzeros"] for usage in learned.report["filters"]]


def test_given_filters_are_not_moved_and_streaming_moves_filters_as_a_resident_run_does():
    shifted = dcsc.Dictionary(np.pad(PLANTED.filters, [(0, 0), (0, 0), (0, 8)]))
    kept = dcsc.learn(recording()[0], axes="cx", init=shifted, beta=0.5)
    # The middle is at 15.5.
    assert ((kept.filters**2).sum(1) @ np.arange(32)).max() < 14
    trials = np.stack(np.split(recording()[0], 4, axis=1))
    runs = [dcsc.learn(trials, **LEARN | {"axes": "ncx"}, max_iterations=20, stream=count) for count in (None, 1)]
    assert runs[1].report["objective"] == pytest.approx(runs[0].report["objective"], rel=1e-3)
    assert match(dcsc.learn(trials, **LEARN | {"axes": "ncx"}, batch_size=2)) > 0.98


@pytest.mark.parametrize("stream", [None, 1])
def test_restarts_keep_the_best_run_and_its_codes(stream):
    trials = noise(3, 200)
    options = {"axes": "nx", "filters": 2, "filter_size": 6, "save_codes": True, "stream": stream}
    best = min(
        (dcsc.learn(trials, **options, seed=seed) for seed in (4, 5, 6)), key=lambda run: run.report["objective"]
    )
    restarted = dcsc.learn(trials, **options, seed=4, restarts=3)
    assert restarted == best and restarted.codes == best.codes


def test_a_raw_recording_that_is_not_cleaned_gets_warnings_and_the_flags_make_it_work(caplog):
    signal = recording()[0]
    raw = signal * [[1e-3], [1.0], [40.0]] + [[5.0], [-300.0], [32768.0]]
    with pytest.warns(UserWarning) as warned:
        dcsc.learn(raw, **LEARN, max_iterations=1, non_negative_filters=True)
    assert all(any(fix in str(each.message) for each in warned) for fix in ('preprocess="demean"', "scale_channels"))
    flags = {"preprocess": "demean", "scale_channels": True}
    dcsc.learn(raw, **LEARN, **flags).save("d.npz")
    dcsc.encode(raw, "d.npz", axes="cx").save("z.npz")
    assert ((dcsc.decode("z.npz", "d.npz") - raw).std(axis=1) < 0.3 * raw.std(axis=1)).all()
    signal[:, 1000:1040] += 60 * noise(3, 40)
    with caplog.at_level(logging.INFO):
        assert match(dcsc.learn(signal, **LEARN | {"filters": 2}, reject_outliers=True)) > 0.99
    [note] = [text for text in caplog.messages if "outlier" in text]
    assert 960 < int(note.split()[-3]) <= 1000 and 1040 <= int(note.split()[-1]) < 1080


def test_a_large_recording_is_demeaned_and_scaled_as_a_whole():
    signal = np.tile(recording()[0], 250).astype("f4") + np.linspace(0, 0.1, 10**6, dtype="f4") + 50
    np.save("x.npy", signal)
    dcsc.learn(signal[:, :4000], **LEARN, preprocess="demean", scale_channels=True).save("d.npz")
    command("encode", "x.npy", "--axes", "cx", "-d", "d.npz", "-o", "z.npz", "--max-memory", "140M", "--device", "cpu")
    stored = np.load("z.npz")
    assert np.allclose(stored["background"].reshape(3, -1).T, signal.mean(axis=1, dtype="f8"))
    assert np.allclose(stored["gain"].reshape(3, -1).T, dcsc.Dictionary.load("d.npz").training["channel_scales"])


@pytest.mark.parametrize(
    "options",
    [
        *({"device": device, "coder": coder} for device, coder in CODERS),
        {"debias": True},
        {"l2_weight": 0.2, "l1_weights": [0.5, 2]},
        {"boundary": "masked"},
        {"boundary": "reflect"},
    ],
)
def test_events_have_the_planted_places_and_unbiased_amplitudes(options):
    signal, starts, filters, amplitudes = recording()
    events = dcsc.encode(signal, PLANTED, axes="cx", beta=0.6, sample_rate=250.5, **options).events()
    peaks = np.abs(WAVES).argmax(axis=1)
    assert events["filter"].tolist() == filters.tolist()
    assert events["x"].tolist() == (starts + peaks[filters]).tolist()
    assert np.allclose(events["seconds"], events["x"] / 250.5)
    assert np.mean(events["amplitude"] / amplitudes) == pytest.approx(1, abs=0.01)
    assert np.abs(events["amplitude"] - amplitudes).max() < 0.25


def test_the_table_of_events_agrees_with_python():
    picture = np.zeros((40, 50))
    bump = np.outer(np.hanning(9), np.hanning(9))
    picture[5:14, 30:39], picture[20:29, 3:12] = 2 * bump, -3 * bump
    np.save("=a,b.npy", picture)
    dcsc.Dictionary(bump[None, None]).save("d.npz")
    command("encode", "=a,b.npy", "--axes", "yx", "-d", "d.npz", "--beta", 1, "-o", "z.npz", "--events", "e.csv")
    header, *rows = csv.reader(Path("e.csv").read_text().splitlines())
    assert header == ["input", "example", "filter", "y", "x", "amplitude", "score"]
    assert [row[:5] for row in rows] == [["./=a,b.npy", "0", "0", "9", "34"], ["./=a,b.npy", "0", "0", "24", "7"]]
    assert [float(row[5]) for row in rows] == pytest.approx([2, -3], rel=0.02)
    events = pickle.loads(pickle.dumps(dcsc.encode(picture, "d.npz", axes="yx", beta=1)))[:1].events()
    assert events.dtype.names == tuple(header) and events["x"].tolist() == [34, 7]
    assert dcsc.Codes.load("z.npz").events("d.npz")["y"].tolist() == [9, 24]


def test_heartbeats_are_found():
    ecg, beats = np.load(shared("motifs/ecg.npy")), np.load(shared("motifs/ecg_beats.npy"))
    options = {"preprocess": "highpass", "highpass_weight": 1000, "non_negative_codes": True}
    found = dcsc.encode(ecg, dcsc.learn(ecg, filters=1, filter_size=256, **options), **options).events()["x"]
    errors = np.abs(found[:, None] - beats).min(axis=0)
    assert (errors <= 18).all() and np.median(errors) <= 2 and len(found) <= 1.005 * len(beats)


@pytest.mark.parametrize("boundary", ["masked", "reflect"])
def test_events_use_the_boundary_of_the_dictionary(boundary):
    signal = sum(np.exp(-((np.arange(400) - at) ** 2) / 18) for at in [0, *range(40, 380, 40), 399])
    np.save("x.npy", signal)
    dictionary = dcsc.learn(signal, filters=1, filter_size=21, beta=0.3, boundary=boundary)
    dictionary.save("d.npz")

    def encode(output, *flags):
        notes = messages("encode", "x.npy", "-d", "d.npz", "-o", output, *flags)
        return json.loads(bytes(np.load(output)["meta"]))["boundary"], "using --boundary" in notes

    assert encode("z.npz", "--events", "e.csv") == (boundary, True)
    assert encode("plain.npz", "--boundary", "circular") == ("circular", False)
    assert encode("other.npz", "--events", "other.csv", "--init", "plain.npz") == ("circular", False)
    assert encode("other.npz", "--init", "z.npz") == (boundary, True)
    if boundary == "masked":
        assert np.loadtxt("e.csv", delimiter=",", skiprows=1, usecols=3)[[0, -1]] == pytest.approx([0, 399], abs=1)
    assert dcsc.encode(signal, dictionary).model["boundary"] == boundary


def test_atom_columns_are_found():
    atoms, peaks = shared("motifs/atoms.npy"), np.load(shared("motifs/atoms_peaks.npy"))
    flags = ["--axes", "yx", "--filter-size", 25, "--preprocess", "demean", "--boundary", "masked"]
    command("learn", atoms, "-k", 1, "--non-negative-codes", *flags, "-o", "d.npz")
    command("encode", atoms, "-d", "d.npz", "--non-negative-codes", "--events", "e.csv")
    found = np.loadtxt("e.csv", delimiter=",", skiprows=1, usecols=(3, 4))
    distances = np.linalg.norm(found[:, None] - peaks, axis=2)
    assert np.mean(distances.min(axis=0) <= 3) >= 0.93 and np.mean(distances.min(axis=1) <= 3) >= 0.97
    assert np.median(distances.min(axis=0)) <= 1.5


def test_debiased_codes_are_the_least_squares_fit_on_their_support():
    signal = recording()[0][:, :300]
    plain, debiased = (dcsc.encode(signal, PLANTED, axes="cx", beta=0.6, debias=flag) for flag in (False, True))
    assert np.array_equal(plain[0].indices, debiased[0].indices) and debiased.report["stop_reason"] == "converged"
    padded = np.pad(PLANTED.filters, [(0, 0), (0, 0), (0, 276)])
    columns = np.array([np.roll(padded[index], at - 12, axis=1).ravel() for index, at in plain[0].indices]).T
    values, [error], *_ = np.linalg.lstsq(columns, signal.ravel(), rcond=None)
    assert np.allclose(debiased[0].values, values, atol=1e-3)
    assert debiased.report["data_term"] == pytest.approx(error / 2, rel=1e-4)


def test_the_parts_of_single_filters_add_up_and_give_their_explained_variance():
    signal = recording()[0]
    codes = dcsc.encode(signal, PLANTED, axes="cx", beta=0.6)
    parts = [dcsc.decode(codes, PLANTED, only_filters=[index]) for index in (0, 1)]
    assert np.allclose(sum(parts), dcsc.decode(codes, PLANTED), atol=1e-5)
    shares = [np.sum((2 * signal - sum(parts)) * part) / np.sum(signal**2) for part in parts]
    assert [usage["explained_variance"] for usage in codes.report["filters"]] == pytest.approx(shares, rel=1e-4)
    with pytest.raises(ValueError, match="from 0 to 1"):
        dcsc.decode(codes, PLANTED, only_filters=[2])


@pytest.mark.parametrize(("device", "coder"), CODERS)
def test_a_target_error_is_met_and_own_codes_stop_at_once(device, coder, pictures, dictionary):
    options = {"axes": "nyx", "device": device, "coder": coder, "preprocess": "none"}
    signals = pictures[:2] - pictures[:2].mean()
    codes = dcsc.encode(signals, dictionary, target_error=0.5, **options)
    assert 0.495 <= np.linalg.norm(dcsc.decode(codes, dictionary) - signals) / np.linalg.norm(signals) <= 0.5001
    del options["preprocess"]
    cold = dcsc.encode(pictures, dictionary, **options)
    warm = dcsc.encode(pictures, dictionary, init=cold, **options).report
    assert len(warm["history"]) == 2 and warm["stop_reason"] == "converged"
    assert warm["objective"] == pytest.approx(cold.report["objective"], rel=1e-3)
    other = [dcsc.encode(pictures, dictionary, beta=0.005, init=init, **options).report for init in (cold, None)]
    assert other[0]["objective"] == pytest.approx(other[1]["objective"], rel=2e-3)


def test_requests_that_cannot_be_met_are_refused():
    signal = recording()[0]
    with pytest.raises(ValueError, match="reach an error of only"):
        dcsc.encode(signal, PLANTED, axes="cx", target_error=1e-3)
    with pytest.raises(ValueError, match="no maps of 300"):
        dcsc.encode(signal[:, :300], PLANTED, axes="cx", beta=1, init=dcsc.encode(signal, PLANTED, axes="cx", beta=1))
    with pytest.raises(ValueError, match="sample_rate must be"):
        dcsc.learn(signal, **LEARN, sample_rate=0)


def test_a_sample_rate_reaches_the_dictionary_and_a_wav_file():
    np.save("x.npy", 0.1 * recording()[0])
    flags = ["--axes", "cx", "-k", 2, "--filter-size", 32, "--sample-rate", 250]
    command("learn", "x.npy", *flags, "-o", "d.npz", "--save-codes", "z.npz")
    assert json.loads(command("show", "d.npz", "--json"))["training"]["sample_rate"] == 250
    command("decode", "z.npz", "-d", "d.npz", "--only-filters", "0,1", "-o", "y.wav")
    assert int.from_bytes(Path("y.wav").read_bytes()[24:28], "little") == 250


def test_the_score_does_not_reward_fitting_smooth_noise():
    smooth = np.fft.irfft(np.fft.rfft(noise(3, 4000)) / np.sqrt(np.arange(2001) + 100.0))
    trials = np.stack(np.split(recording(sigma=0)[0] + 0.3 * smooth / smooth.std(), 8, axis=1))
    fitted = [
        ConvolutionalDictionaryLearning(6, filter_size=32, axes="ncx", beta=beta).fit(trials[:5])
        for beta in (0.03, 0.8)
    ]
    assert fitted[1].score(trials[5:]) > fitted[0].score(trials[5:])
    assert fitted[0].n_features_in_ == 1500
