"""Tests that what instruments write is read rightly: raw samples, EDF and BDF, columns of times, gaps and stretches."""

import json
import logging
from pathlib import Path

import edfio
import numpy as np
import pytest
import soundfile
import tifffile
from conftest import command, messages, noise, read

import dcsc

CPU = ["--device", "cpu"]


def notes(*arguments, status=0):
    return messages("convert", *arguments, "--to", "npy", "-o", "read.npy", status=status)


def save_filters(channels):
    dcsc.Dictionary(noise(2, channels, 6) / np.sqrt(6 * channels)).save("d.npz")


def encode(*arguments, beta=2):
    """Return the command's report, and the format of its input as the codes record it."""
    line = ["encode", *arguments, "-d", "d.npz", "--beta", beta, "--preprocess", "none", "-o", "z.npz", "--json", *CPU]
    return json.loads(command(*line)), json.loads(np.load("z.npz")["meta"].tobytes())["sources"][0]


def assert_pieces_match_the_whole(*arguments):
    whole, pieces = (encode(*arguments, *limit)[0] for limit in ([], ["--max-memory", "32M"]))
    assert pieces["objective"] == pytest.approx(whole["objective"], rel=1e-3)


def write_edf(name, channels, **options):
    """Write channels that are given as name: (samples, rate), and return them as edfio reads them."""
    file, signal = (edfio.Bdf, edfio.BdfSignal) if name.endswith("bdf") else (edfio.Edf, edfio.EdfSignal)
    signals = [signal(x, rate, label=label, physical_dimension="uV") for label, (x, rate) in channels.items()]
    file(signals, **options).write(name)
    return [signal.data for signal in (edfio.read_bdf if name.endswith("bdf") else edfio.read_edf)(name).signals]


@pytest.mark.parametrize("kind", ["int8", "uint8", "int16", "uint16", "int32", "uint64", "float32", "float64"])
def test_raw_samples_are_interleaved(kind):
    x = (20 * noise(50, 3)).clip(-100, 100).astype(int).astype(kind)
    x = x % 1000 if kind == "uint64" else x
    x.tofile("x.dat")
    Path("x.hea").write_text("a header of another format\n")
    assert np.array_equal(read("x.dat", "--raw", f"{kind}:3")[0], x.T)


def test_a_wrong_raw_layout_is_refused():
    np.zeros(101, "<i2").tofile("x.bin")
    Path("empty.bin").touch()
    assert "202 bytes are no multiple of the 4 that --raw int16:2" in notes("x.bin", "--raw", "int16:2", status=1)
    assert "empty" in notes("empty.bin", "--raw", "int16:2", status=1)
    assert "*.bin" in messages("learn", ".", "--raw", "int16:1", status=1)
    for layout in ("int16", "int12:2", "int16:0", "int16:5000"):
        assert "int16:32" in notes("x.bin", "--raw", layout, status=2)
    assert "leave out --key" in notes("x.bin", "--raw", "int16:1", "--key", "1", status=2)
    np.save("x.npy", np.zeros(8, "<i2"))
    assert "format of its own" in notes("x.npy", "--raw", "int16:1")


def test_a_long_recording_is_read_in_pieces_whatever_the_limit():
    (100 * noise(1 << 16)).astype("<i2").repeat(257).tofile("x.bin")
    line = ["learn", "x.bin", "--raw", "int16:64", "-k", 1, "--filter-size", 4, "--max-memory", "64G", *CPU]
    report = json.loads(command(*line, "--max-iterations", 1, "--json"))
    assert report["covers"] == "crops"
    assert "roughly" in command(*line, "--crop", "none", "--dry-run")


@pytest.mark.parametrize("has_gaps", [False, True])
def test_raw_samples_in_pieces_give_the_codes_of_the_whole(has_gaps):
    x = noise(150_000, 2).astype("<f4")
    x[70_000 : 70_000 + 500 * has_gaps] = np.nan
    x.tofile("x.bin")
    save_filters(2)
    line = ["x.bin", "--raw", "float32:2", "--sample-rate", 1000, "--seconds", "5:"]
    assert_pieces_match_the_whole(*line)
    said = messages("encode", *line, "-d", "d.npz", "--beta", 3, "--max-memory", "32M", "-o", "z.npz", *CPU)
    assert ("1000 of 290000 samples are missing" in said) == has_gaps


@pytest.mark.parametrize("name", ["x.edf", "x.bdf"])
@pytest.mark.parametrize("annotations", [None, [edfio.EdfAnnotation(1, None, "blink")]])
def test_edf_is_read_as_edfio_reads_it(name, annotations):
    channels = {label: (40 * noise(640, seed=seed) + 7, 128) for seed, label in enumerate(["Fz", "Cz", "EEG Pz"])}
    expected = np.array(write_edf(name, channels, annotations=annotations))
    assert np.array_equal(read(name)[0], expected.astype("f4"))
    assert "3 channel(s) at 128 Hz: Fz (uV)" in notes(name)
    assert np.allclose(read(name, "--key", "EEG Pz,1", "--seconds", "0.5:3.25")[0], expected[[2, 0], 64:416])
    assert "any of Fz,Cz,EEG Pz" in notes(name, "--key", "Oz", status=1)
    Path("folder").mkdir()
    Path("folder", name).write_bytes(Path(name).read_bytes())
    assert np.array_equal(read("folder"), read(name))
    Path(name).write_bytes(Path(name).read_bytes()[:-1])
    assert "4 of 5 records" in notes(name, status=1)


def test_edf_channels_at_different_rates_are_named():
    expected = write_edf("x.edf", {"Fz": (noise(400), 100), "Resp": (noise(40), 10), "Cz": (noise(400), 100)})
    refusal = notes("x.edf", status=1)
    assert "Fz,Cz at 100 Hz; Resp at 10 Hz" in refusal and "--key Fz,Cz" in refusal
    assert np.allclose(read("x.edf", "--key", "Resp")[0, 0], expected[1])


def test_the_status_channel_of_a_bdf_is_read_only_by_name():
    write_edf("x.bdf", {"A1": (noise(64), 32), "Status": (np.arange(64.0), 32)})
    assert "`Status` is left out" in notes("x.bdf")
    assert (read("x.bdf").shape, read("x.bdf", "--key", "A1,Status").shape) == ((1, 1, 64), (1, 2, 64))


def test_the_pauses_of_a_discontinuous_edf_are_missing_samples():
    (x,) = write_edf("x.edf", {"Fz": (noise(30), 10)}, annotations=[])
    stored = Path("x.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    Path("x.edf").write_bytes(stored)
    assert np.allclose(read("x.edf")[0, 0], x)
    Path("x.edf").write_bytes(stored.replace(b"+2\x14\x14", b"+5\x14\x14"))
    expected = np.r_[x[:20], [np.nan] * 30, x[20:]]
    assert np.allclose(read("x.edf")[0, 0], expected, equal_nan=True) and "1 pause(s)" in notes("x.edf")
    assert np.allclose(read("x.edf", "--seconds", "3:5.5")[0, 0], expected[30:55], equal_nan=True)
    Path("x.edf").write_bytes(stored.replace(b"+2\x14\x14", b"+1\x14\x14"))
    assert "overlaps" in notes("x.edf", status=1)


def test_a_damaged_edf_header_is_an_error():
    write_edf("x.edf", {"Fz": (noise(30), 10)})
    stored = Path("x.edf").read_bytes()
    fields = [(236, b"many    "), (244, b"0       "), (252, b"9999"), (252, b"0   "), (472, b"0       ")]
    for start, field in [*fields, (472, b"99999999"), (376, stored[384:392])]:
        Path("x.edf").write_bytes(stored[:start] + field + stored[start + len(field) :])
        assert "x.edf: cannot be read" in notes("x.edf", status=1)
    Path("x.edf").write_bytes(stored[:236] + b"-1      " + stored[244:])
    assert read("x.edf").shape == (1, 1, 30)


def test_a_long_edf_is_read_in_pieces_and_its_codes_describe_it():
    write_edf("x.edf", {"Fz": (noise(150_000), 500), "Cz": (noise(150_000, seed=1), 500)})
    save_filters(2)
    assert_pieces_match_the_whole("x.edf", "--seconds", "10.1:")
    _, source = encode("x.edf", "--seconds", "10.1:12")
    assert (source["sample_rate"], source["start_seconds"]) == (500, 10.1)
    assert source["details"] == {"channel_names": ["Fz", "Cz"], "units": ["uV", "uV"]}


def test_a_stretch_of_every_kind_of_recording():
    x = noise(1000, 2).astype("<f4")
    np.save("x.npy", x)
    np.save("cx.npy", x.T.copy())
    np.savez("x.npz", x)
    np.save("mask.npy", np.arange(1000) != 150)
    soundfile.write("x.wav", x, 100, "FLOAT")
    np.savetxt("x.csv", np.c_[np.arange(1000) / 100, x], delimiter=",")
    given = ["x.npy --axes xc", "cx.npy --axes cx", "x.npz --axes xc"]
    for line in ["x.wav", "x.csv", *(line + " --sample-rate 100" for line in given)]:
        for seconds, kept in {"1.1:2.3": x[110:230], ":0.5": x[:50], "9:99": x[900:]}.items():
            assert np.array_equal(read(*line.split(), "--seconds", seconds)[0], kept.T), line
        assert "lasts 10 s" in notes(*line.split(), "--seconds", "10:", status=1)
        masked = read(*line.split(), "--seconds", "1:2", "--mask", "mask.npy")
        assert np.flatnonzero(np.isnan(masked[0, 0])).tolist() == [50]
    assert "--sample-rate" in notes("x.npy", "--axes", "xc", "--seconds", "1:", status=1)
    assert "--frames" in notes("x.npy", "--axes", "yx", "--seconds", "1:", status=1)
    assert "A:B" in notes("x.wav", "--seconds", "3:1", status=2)
    save_filters(2)
    codes = dcsc.encode(x, "d.npz", axes="xc", beta=1, sample_rate=100, seconds=(2, None))
    assert codes[0].shape == (2, 800)


@pytest.mark.parametrize(
    ("heading", "times", "form", "rate"),
    [
        ("Time [s]", np.arange(500) / 360, "%.3f", 360),
        ("time_ms", 4 * np.arange(500), "%d", 250),
        ("TimeUs", 1e9 + 50 * np.arange(500), "%d", 20000),
        ("t", np.arange(500) / 256 - 1, "%.6f", 256),
        ("x", np.arange(500) / 8, "%.3f", 8),
        ("sample", np.arange(500), "%d", None),
        ("wavelength (nm)", 400 + np.arange(500) / 2, "%.1f", None),
    ],
)
def test_a_column_of_times_gives_the_rate_and_is_no_channel(heading, times, form, rate):
    np.savetxt("x.csv", np.c_[times, noise(500)], [form, "%.5f"], ",", header=f"{heading},CH1", comments="")
    save_filters(1)
    assert f"`{heading}`" in notes("x.csv") and np.allclose(read("x.csv"), noise(1, 1, 500), atol=1e-5)
    assert encode("x.csv")[1].get("sample_rate") == rate == encode("x.csv", "--key", "CH1")[1].get("sample_rate")
    assert read("x.csv", "--key", "1,2").shape == (1, 2, 500)
    assert read("x.csv", "--axes", "yx").shape == (1, 1, 500, 2)


def test_uneven_times_are_refused_and_other_first_columns_are_channels():
    np.savetxt(
        "x.csv", np.c_[np.delete(np.arange(101), 50) / 10, noise(100)], "%.3f", ",", header="time,a", comments=""
    )
    assert "4.9 is followed by 5.1" in notes("x.csv", status=1)
    assert read("x.csv", "--sample-rate", 10).shape == (1, 1, 100)
    for heading, first in [("reaction time", noise(100)), ("T [K]", np.cumsum(noise(100) ** 2))]:
        np.savetxt("x.csv", np.c_[first, noise(100)], "%.3f", ",", header=f"{heading},a", comments="")
        assert read("x.csv").shape == (1, 2, 100)
    Path("x.csv").write_text("time,a\nms,mV\n0,1.5\n2,\n,\n6,3.5\n")
    assert "500 Hz" in notes("x.csv")
    assert np.array_equal(read("x.csv")[0, 0], [1.5, np.nan, np.nan, 3.5], equal_nan=True)


def test_nan_is_missing_in_every_format_and_infinity_is_an_error():
    x = noise(20, 24).astype("f4")
    x[3, 4:7] = np.nan
    np.save("x.npy", x)
    tifffile.imwrite("x.tif", x)
    soundfile.write("x.wav", x.ravel(), 100, "FLOAT")
    for line in ("x.npy --axes yx", "x.npy --axes nx", "x.tif", "x.wav", "x.npy --axes yx --mask nan"):
        assert "3 of 480 samples are missing" in notes(*line.split()), line
        assert np.array_equal(read(*line.split()).ravel(), x.ravel(), equal_nan=True)
    assert np.isfinite(read("x.tif", "--max-side", 6)).all()
    for restoration in ("inpaint", "denoise"):
        messages(restoration, "x.tif", "-o", "y.tif", "-k", 2, "--filter-size", 3, *CPU)
        assert np.isfinite(tifffile.imread("y.tif")).all()
    assert "no missing samples" in messages("denoise", "y.tif", "-o", "z.tif", "--reference", "x.tif", status=1)
    assert "needs --mask" in messages("inpaint", "y.tif", "-o", "z.tif", status=2)
    np.save("x.npy", np.nan_to_num(x, nan=np.inf))
    assert "[3, 4] is inf" in notes("x.npy", "--axes", "yx", status=1)
    np.save("x.npy", noise(20))
    assert "missing" not in notes("x.npy")


def test_nan_in_python_is_a_mask(caplog):
    x, known = noise(3, 200), noise(3, 200, seed=1) < 1.5
    options = {"axes": "nx", "filters": 2, "filter_size": 5, "max_iterations": 3, "preprocess": "none"}
    with caplog.at_level(logging.INFO, "dcsc"):
        learned = dcsc.learn(np.where(known, x, np.nan), **options)
    assert f"{(~known).sum()} of 600 samples are missing" in caplog.text
    assert np.array_equal(learned.filters, dcsc.learn(x, mask=known, **options).filters)
    np.save("x.npy", np.where(known, x, np.nan))
    assert np.array_equal(learned.filters, dcsc.learn("x.npy", **options).filters)


class Epochs:
    """What dcsc uses of MNE's class."""

    events = None

    def __init__(self, samples, types, bads=()):
        self.samples, self.types = samples, types
        self.info = {"sfreq": 200.0, "bads": list(bads), "ch_names": [f"ch{at}" for at in range(len(types))]}

    def get_channel_types(self):
        return self.types

    def get_data(self, picks):
        return self.samples[..., picks, :]


class Raw(Epochs):
    first_samp = 0

    def get_data(self, picks, reject_by_annotation, verbose):
        assert reject_by_annotation == "NaN"
        return np.where(np.arange(self.samples.shape[1]) < 10, np.nan, self.samples[picks])


def test_objects_of_mne_give_their_rate_and_their_good_data_channels():
    x, types = noise(3, 5, 100), ["eeg", "stim", "eeg", "eog", "mag"]
    options = {"filters": 2, "filter_size": 5, "max_iterations": 3, "preprocess": "none"}
    learned = dcsc.learn(Epochs(x, types, ["ch2"]), **options)
    assert learned.training["sample_rate"] == 200
    assert np.array_equal(learned.filters, dcsc.learn(x[:, [0, 4]], axes="ncx", **options).filters)
    expected = dcsc.learn(x[0, [0, 2, 4]], axes="cx", mask=np.arange(100) >= 10, **options)
    assert np.array_equal(dcsc.learn([Raw(x[0], types)], **options).filters, expected.filters)
    assert dcsc.learn(Raw(x[0, :2], ["ecg", "stim"]), **options).filters.shape == (2, 1, 5)
    with pytest.raises(ValueError, match="only stimulus"):
        dcsc.learn(Raw(x[0, :1], ["stim"]))
    with pytest.raises(ValueError, match="leave out the axes"):
        dcsc.learn(Raw(x[0], types), axes="xc")
