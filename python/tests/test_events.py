"""Tests that each occurrence is one event, with its amplitude in the input's units and an honest score."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
from conftest import command, noise

import dcsc

TIME = np.linspace(-1, 1, 24)
WAVES = np.array(
    [np.sin(9 * TIME + 0.4) * np.hanning(24), np.exp(-30 * TIME**2) - 0.5 * np.exp(-9 * (TIME - 0.4) ** 2)]
)
WAVES /= np.linalg.norm(WAVES, axis=1, keepdims=True)
PEAKS = np.abs(WAVES).argmax(axis=1)
BOTH = dcsc.Dictionary(WAVES[:, None])
STARTS = np.arange(50, 5900, 100)
SIZES = np.random.default_rng(1).uniform(3, 6, len(STARTS))
CPU = {"device": "cpu"}


def planted(wave=WAVES[1], starts=STARTS, sizes=SIZES, length=6000):
    return np.convolve(np.bincount(starts, sizes, length), wave)[:length]


def pink(length, seed=0):
    white = np.random.default_rng(seed).standard_normal(length)
    coloured = np.fft.irfft(np.fft.rfft(white) / np.sqrt(np.arange(length // 2 + 1) + 1.0))
    return (coloured - coloured.mean()) / coloured.std()


def assert_planted(events, tolerance=0.02, sizes=SIZES):
    assert len(events) == len(STARTS) and np.abs(events["x"] - STARTS - PEAKS[1]).max() <= 1
    assert np.mean(np.abs(events["amplitude"]) / sizes) == pytest.approx(1, abs=tolerance)


def table():
    rows = list(csv.DictReader(Path("e.csv").read_text().splitlines()))
    return {name: np.array([float(row[name]) for row in rows]) for name in list(rows[0])[1:]}


def test_an_occurrence_that_similar_filters_share_ends_under_the_best():
    changes = 0.05 * noise(3, 24)
    filters = np.r_[WAVES[1] + changes, WAVES[1] - changes, np.zeros((1, 24)), [WAVES[1] + 0.2 * changes[0]]]
    filters /= np.maximum(np.linalg.norm(filters, axis=1, keepdims=True), 1e-9)
    codes = dcsc.encode(planted() + 0.05 * noise(6000), dcsc.Dictionary(filters[:, None]), beta=0.1, **CPU)
    assert codes.nonzeros > 3 * len(STARTS)
    assert_planted(codes.events())
    assert (codes.events()["filter"] == 7).all()


@pytest.mark.parametrize("second", [0, 1])
@pytest.mark.parametrize("lag", [5, 8, 13])
def test_occurrences_that_overlap_stay_two(second, lag):
    starts = np.r_[STARTS[::4] + lag, STARTS[1::4] + 50]
    signal = planted(sizes=np.full(59, 5.0)) + planted(WAVES[second], starts, np.full(30, 4.0)) + 0.05 * noise(6000)
    events = dcsc.encode(signal, BOTH, beta=0.3, **CPU).events()
    truth = sorted([(at + PEAKS[1], 1, 5) for at in STARTS] + [(at + PEAKS[second], second, 4) for at in starts])
    assert events[["x", "filter"]].tolist() == [row[:2] for row in truth]
    assert np.allclose(events["amplitude"], [row[2] for row in truth], atol=0.3)


def test_a_shape_that_varies_gets_no_corrections():
    signal = 0.01 * noise(6000)
    for start, size, change in zip(STARTS, SIZES, noise(len(STARTS)).clip(-2, 2), strict=True):
        signal[start : start + 24] += size * (WAVES[1] + 0.15 * change * np.roll(WAVES[0], 2))
    events = dcsc.encode(signal, BOTH, beta=0.05, **CPU).events()
    assert_planted(events, 0.05)
    assert (events["filter"] == 1).all()


def test_a_rare_event_is_listed_under_the_filter_that_fits_it_best():
    signal = planted() + 0.05 * noise(6000)
    signal[3000:3024] += 2 * np.exp(-8 * TIME**2)
    events = dcsc.encode(signal, dcsc.Dictionary(WAVES[1:, None]), beta=0.5, **CPU).events()
    assert np.count_nonzero(np.abs(events["x"] - 3012) < 20) >= 1 and len(events) <= len(STARTS) + 2


@pytest.mark.parametrize("beta", [0.5, 2])
@pytest.mark.parametrize("make", [noise, pink])
def test_noise_has_codes_but_no_events(make, beta):
    codes = dcsc.encode(make(100_000), BOTH, beta=beta, **CPU)
    assert codes.nonzeros > 20 and len(codes.events()) <= 1


def test_short_trials_of_noise_have_no_events_although_their_level_is_uncertain():
    assert len(dcsc.encode(noise(500, 200), BOTH, axes="nx", beta=1.5, **CPU).events()) <= 1


def test_the_score_is_the_amplitude_over_its_standard_error_in_coloured_and_shared_noise():
    starts = np.arange(50, 59_900, 200)
    filters = np.array([[1, 1], [1, -1]])[:, :, None] * WAVES[1] / np.sqrt(2)
    signal = 0.2 * pink(60_000) + 0.03 * noise(2, 60_000)
    for index, own in enumerate(filters):
        signal += [planted(row, starts + 100 * index, np.full(300, 5.0), 60_000) for row in own]
    events = dcsc.encode(signal, dcsc.Dictionary(filters), axes="cx", beta=0.8, **CPU).events()
    for index in range(2):
        own = events[events["filter"] == index]
        assert len(own) == 300
        assert np.median(own["amplitude"] / own["score"]) == pytest.approx(own["amplitude"].std(), rel=0.2)


@pytest.mark.parametrize(
    "options",
    [
        {"group_weight": 0.5},
        {"joint_weight": 0.5},
        {"l1_weights": np.linspace(0.5, 3, 6000)[None, None].repeat(2, 1)},
        {"mask": noise(6000) < 0.5},
        {"mask": np.linspace(0.5, 1, 6000)},
        {"mask": noise(6000) < 0.5, "boundary": "masked", "l2_weight": 0.3},
    ],
    ids=lambda options: "-".join(options),
)
def test_amplitudes_are_whole_under_any_penalty_or_mask_and_survive_a_file(options):
    codes = dcsc.encode(planted() + 0.03 * noise(6000)[::-1], BOTH, beta=0.5, **options, **CPU)
    assert_planted(codes.events())
    codes.save("z.npz")
    assert np.array_equal(pickle.loads(pickle.dumps(codes)).events(), codes.events())
    assert np.allclose(dcsc.Codes.load("z.npz").events(BOTH)["score"], codes.events()["score"], rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"stream": 1}, {"group_weight": 0.3}], ids=str)
def test_the_codes_of_learning_have_events_in_the_units_of_scaled_channels(options):
    signal = np.outer([600, 800], planted()) + [[10], [40]] * noise(2, 6000)
    flags = {"filters": 1, "filter_size": 32, "preprocess": "demean", "scale_channels": True, "save_codes": True}
    learned = dcsc.learn(signal[None], axes="ncx", **flags, **options, **CPU)
    events = learned.codes.events(learned)
    assert_planted(events, sizes=1000 * SIZES)
    assert (events["score"] > 20).all()


def test_the_table_undoes_the_contrast_normalisation_as_python_does():
    bump = np.outer(np.hanning(9), np.hanning(9))
    picture, sizes = 0.01 * noise(96, 96), np.linspace(1, 3, 16)
    for index, size in enumerate(sizes):
        y, x = 8 + 24 * (index // 4), 8 + 24 * (index % 4)
        picture[y : y + 9, x : x + 9] += size * bump
    np.save("x.npy", picture)
    dcsc.learn(picture, axes="yx", filters=1, filter_size=11, preprocess="contrast", **CPU).save("d.npz")
    command("encode", "x.npy", "--axes", "yx", "-d", "d.npz", "-o", "z.npz", "--events", "e.csv", "--device", "cpu")
    events = dcsc.Codes.load("z.npz").events("d.npz")
    assert np.allclose(table()["amplitude"], events["amplitude"], rtol=1e-4)
    ratios = np.abs(events["amplitude"][events["score"] > 0.5 * events["score"].max()]) / sizes
    assert ratios.std() < 0.05 * ratios.mean()


@pytest.mark.parametrize("flags", [[], ["--group-weight", 0.01], ["--joint-weight", 0.2]], ids=str)
def test_a_recording_with_gaps_has_the_same_events_in_tiles_and_on_any_threads(flags):
    signal = np.tile(planted(), (2, 100)) + 0.05 * noise(2, 600_000)
    signal[1, ::7] = np.nan
    np.save("x.npy", signal.astype("f4"))
    BOTH.save("d.npz")
    line = ["encode", "x.npy", "--axes", "cx", "-d", "d.npz", "--beta", 0.3, "--device", "cpu", "--events", "e.csv"]
    tables = []
    for more in (["--threads", 1], ["--threads", 2], ["--max-memory", "130M"]):
        command(*line, *flags, *more, "-o", "z.npz")
        tables.append(table())
    one, two, tiled = tables
    assert all(np.array_equal(one[name], two[name]) for name in one)
    assert np.allclose(one["amplitude"], np.tile(SIZES, 200), atol=0.4)
    assert np.allclose(tiled["amplitude"], one["amplitude"], rtol=0.01)
    assert np.allclose(tiled["score"], one["score"], rtol=0.02)


def test_codes_without_readings_have_no_score_and_damaged_readings_are_refused():
    dcsc.encode(planted(), BOTH, beta=0.5, boundary="masked", **CPU).save("z.npz")
    arrays = dict(np.load("z.npz"))
    readings = arrays.pop("readings")
    np.savez("bare.npz", **arrays)
    events = dcsc.Codes.load("bare.npz").events(BOTH)
    assert_planted(events)
    assert np.isnan(events["score"]).all()
    for damaged in (readings[:-1], np.r_[readings, 0], np.r_[1e18, readings[1:]], np.r_[readings[:-2], 1e6, 0]):
        np.savez("damaged.npz", **arrays, readings=damaged)
        with pytest.raises(ValueError, match="readings"):
            dcsc.Codes.load("damaged.npz")


@pytest.mark.parametrize("flags", [[], ["--max-memory", "130M"]], ids=str)
def test_the_table_has_the_units_of_a_recording_with_unequal_channels_and_another_gain(flags):
    signal = np.outer([0.06, 100], np.tile(planted(), 150)) + [[0.002], [3]] * noise(2, 900_000)
    dcsc.learn(signal[:, :6000], axes="cx", filters=1, filter_size=32, **CPU).save("d.npz")
    np.save("x.npy", (signal / 1000).astype("f4"))
    command("encode", "x.npy", "--axes", "cx", "-d", "d.npz", "--device", "cpu", "--events", "e.csv", *flags)
    assert np.allclose(np.abs(table()["amplitude"]), np.tile(SIZES, 150) / 10, rtol=0.07)
