"""Tests that raw recordings give their motifs and events by default, and that prepared ones are left alone."""

import logging

import numpy as np
import pytest
import scipy.io
from conftest import command, messages, noise, shared
from test_motifs import CODERS, LEARN, WAVES, match, recording

import dcsc

TIME = np.arange(4000)
DRIFT = 4 * np.sin(TIME / 200)
HUM = np.sin(2 * np.pi * 60 / 250 * TIME)


def raw(seed=0):
    signal = recording(seed)[0] + 1000 + DRIFT + HUM
    signal[:, 2010:2020] += 200 * noise(3, 10, seed=seed)
    return signal


def test_prepared_data_are_left_alone_bit_for_bit():
    for signal, axes in [(recording()[0], "cx"), (np.load(shared("race/ecg.npy"))[..., :20000], "ncx")]:
        options = LEARN | {"axes": axes, "max_iterations": 6}
        auto, none = dcsc.learn(signal, **options), dcsc.learn(signal, **options, preprocess="none")
        assert auto.report["model"]["preprocessing"] == {"method": "auto"}
        assert np.array_equal(auto.filters, none.filters)
        assert auto.report["objective"] == none.report["objective"]


def test_each_step_is_printed_kept_and_undone(caplog):
    with caplog.at_level(logging.INFO):
        dcsc.learn(raw(), **LEARN, sample_rate=250).save("d.npz")
    assert all(step in caplog.text for step in ("a drifting baseline", "hum at 60 Hz", "an artefact in"))
    learned = dcsc.Dictionary.load("d.npz")
    assert match(learned) > 0.97
    codes = dcsc.encode(raw(1), learned, axes="cx")
    assert codes.report["model"]["cleaning"] == {"offset": True, "drift": True, "hum": [60]}
    assert np.sqrt(np.mean((dcsc.decode(codes, learned) - raw(1)) ** 2)) < 0.15
    assert len(codes.events()) == pytest.approx(79, abs=3)


def test_a_recording_that_is_read_in_pieces_is_cleaned_like_one_in_memory():
    dcsc.learn(raw(), **LEARN, sample_rate=250, band="0.5:110").save("d.npz")
    signal = np.concatenate([recording(seed % 9)[0] for seed in range(100)], axis=1)
    signal += 1000 + np.sin(2 * np.pi * 60 / 250 * np.arange(400_000))
    signal[:, 10:20] += 200 * noise(3, 10)
    np.save("x.npy", signal)
    for name, limit in [("whole", "4G"), ("pieces", "100M")]:
        said = messages(
            "encode", "x.npy", "--axes=cx", "-d", "d.npz", "--max-memory", limit, "--device=cpu", "-o", f"{name}.npz"
        )
        assert ("1 artefact(s)" in said) == (name == "pieces")
        command("decode", f"{name}.npz", "-d", "d.npz", "-o", f"{name}.npy")
    assert np.std(np.load("whole.npy") - np.load("pieces.npy")) < 0.03


@pytest.mark.parametrize("length", [4000, 400_000])
def test_each_input_is_coded_at_its_own_gain_and_offset(length):
    learned = dcsc.learn(recording()[0], **LEARN)
    signal = np.tile(recording(1)[0], length // 4000)
    alone = dcsc.encode(signal / 40, learned, axes="cx")
    assert alone.report["beta"] == pytest.approx(learned.report["beta"] / 40, rel=0.3)
    dcsc.encode([signal, signal / 40, signal + 100], learned, axes="cx").save("z.npz")
    for rebuilt, given in zip(
        dcsc.decode(dcsc.Codes.load("z.npz"), learned), [signal, signal / 40, signal + 100], strict=True
    ):
        assert np.std(rebuilt - given) < 0.25 * np.std(given)


def test_a_given_beta_stays():
    learned = dcsc.learn(recording()[0], **LEARN, beta=0.4)
    with pytest.warns(match="RMS"):
        assert dcsc.encode(40 * recording()[0], learned, axes="cx").report["beta"] == 0.4


def test_what_has_no_meaning_is_refused(pictures):
    signal = recording()[0]
    learned = dcsc.learn(signal, **LEARN, sample_rate=250, max_iterations=1)
    with pytest.raises(ValueError, match="500 Hz, but the dictionary is for 250 Hz"):
        dcsc.encode(signal, learned, axes="cx", sample_rate=500)
    for options, problem in [
        ({"band": "1:40"}, "sample_rate"),
        ({"band": "1:200", "sample_rate": 250}, "125 Hz"),
        ({"band": "40:1"}, "LOW below HIGH"),
    ]:
        with pytest.raises(ValueError, match=problem):
            dcsc.learn(signal, **LEARN, **options)
    for options in [{"band": "1:"}, {"preprocess": "auto"}]:
        with pytest.raises(ValueError, match="is for recordings"):
            dcsc.learn(noise(20, 20), axes="yx", **options)


@pytest.mark.parametrize(
    "options", [*({"device": device, "coder": coder} for device, coder in CODERS), {"stream": True}]
)
def test_spare_filters_are_empty_and_the_dictionary_still_works(options):
    signal = recording()[0]
    signal[:, 1000:1024] += 0.7 * noise(3, 24)
    learned = dcsc.learn(signal, **LEARN | {"filters": 6}, **options)
    used = [usage for usage in learned.report["filters"] if usage["nonzeros"]]
    assert len(used) == np.count_nonzero(learned.filters.any(axis=(1, 2))) == 2
    assert all(0.95 < usage["held_out_variance"] / usage["explained_variance"] <= 1 for usage in used)
    assert match(learned) > 0.99
    codes = dcsc.encode(signal, learned, axes="cx", **{key: options[key] for key in options.keys() - {"stream"}})
    assert codes.report["objective"] == pytest.approx(learned.report["objective"], rel=0.01)
    assert all(np.isfinite(factor).all() for factor in learned.factors())
    for more in [{}, {"update": True, "batch_size": 1}]:
        assert match(dcsc.learn(signal, axes="cx", init=learned, **more)) > 0.98


@pytest.mark.filterwarnings("ignore:one channel is")
def test_no_filter_memorises_a_songbirds_neurons():
    neurons = scipy.io.loadmat(shared("motifs/songbird.mat"))["NEURAL"]
    learned = dcsc.learn(
        neurons, axes="cx", filters=10, filter_size=20, non_negative_filters=True, non_negative_codes=True
    )
    counts = [usage["nonzeros"] for usage in learned.report["filters"] if usage["nonzeros"]]
    assert 2 <= len(counts) <= 4
    assert min(counts) > 10


def test_a_checkpoint_refuses_another_band_or_weight():
    np.save("x.npy", recording()[0])
    line = ["learn", "x.npy", "--axes=cx", "--sample-rate=250", "--filter-size=32", "-k2", "-od.npz"]
    line += ["--resume", "--time-limit=100"]
    command(*line)
    for flag, value in [("--band", "1:"), ("--joint-weight", "1"), ("--outlier-weight", "1")]:
        assert "set it as it was" in messages(*line, flag, value, status=1)


@pytest.mark.parametrize("seed", range(4))
def test_two_similar_motifs_get_a_filter_each(seed):
    random = np.random.default_rng(seed)
    patterns = np.exp(-np.abs(np.arange(12) - np.array([[5.0], [6.3]])) / 2)
    planted = dcsc.Dictionary(patterns[:, :, None] * WAVES[1] / np.linalg.norm(patterns, axis=1)[:, None, None])
    signal, kinds = 0.1 * noise(12, 12_000, seed=seed), random.integers(0, 2, 118)
    for index, kind in enumerate(kinds):
        signal[:, 100 * index + 50 :][:, :24] += random.uniform(4, 6) * planted.filters[kind]
    learned = dcsc.learn(signal, **LEARN | {"filters": 4}, seed=seed)
    events = np.sort(dcsc.encode(signal, learned, axes="cx").events(), order="x")
    assert len(events) == len(kinds)
    assert len(set(zip(events["filter"], kinds, strict=True))) == len(set(events["filter"])) == 2


def test_filters_that_were_fitted_to_noise_list_no_events_in_it():
    signal = noise(100_000)
    learned = dcsc.learn(signal, axes="x", filters=4, filter_size=128)
    assert len(dcsc.encode(signal, learned, axes="x").events()) <= 1


def test_the_times_of_events_count_from_the_start_of_the_file():
    np.save("x.npy", recording()[0])
    dcsc.learn(recording()[0], **LEARN).save("d.npz")
    command(
        "encode", "x.npy", "--axes=cx", "--sample-rate=100", "--seconds=10:20", "-dd.npz", "-oz.npz", "--events=e.csv"
    )
    events = np.genfromtxt("e.csv", delimiter=",", names=True)
    assert events["seconds"] == pytest.approx(10 + events["x"] / 100)


def test_a_restoration_undoes_the_scales_of_a_dictionary():
    units = np.array([[1.0], [0.1], [1.0]])
    signal, known = units * recording()[0], np.random.default_rng(0).random((3, 4000)) < 0.7
    learned = dcsc.learn(signal, **LEARN)
    assert learned.training["channel_scales"][1] < 0.2
    plain = dcsc.Dictionary(learned.filters * np.array(learned.training["channel_scales"])[:, None])
    first, second = (dcsc.inpaint(signal, mask=known, dictionary=each, axes="cx") for each in (learned, plain))
    assert first == pytest.approx(second, abs=1e-2)
