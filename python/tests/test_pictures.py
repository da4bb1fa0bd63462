"""Tests of the pictures of recordings: filters as heat maps, and events over a trace."""

import base64
import io
import re
from pathlib import Path

import numpy as np
import pytest
from conftest import messages, noise, waves
from PIL import Image

import dcsc

CPU = ["--device", "cpu"]
#: The columns of pixels that a trace covers.
LEFT, WIDTH = 104, 1056


def pixels(file):
    return np.asarray(Image.open(file).convert("RGB")).astype(int)


def shown(*arguments):
    messages("show", *arguments, "-o", "x.png")
    return pixels("x.png")


def dots(picture):
    """Return the middles of the dots in the last row of events, as fractions of the stretch."""
    columns = np.flatnonzero(np.ptp(picture[-47], axis=1) > 100)
    runs = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
    return np.array([(run.mean() - LEFT) / WIDTH for run in runs if len(run)])


def save_events(channels, at=(700, 1200, 1400, 2600)):
    wave = np.outer(1 + noise(channels) ** 2, np.hanning(21))
    x = 0.01 * noise(channels, 4000)
    for position in at:
        x[:, position - 10 : position + 11] += wave
    np.save("x.npy", x)
    dcsc.Dictionary([np.zeros_like(wave), wave / np.linalg.norm(wave)]).save("d.npz")


def test_a_filter_with_many_channels_is_a_heat_map_and_an_empty_one_is_blank():
    filters = np.zeros((1, 32, 20))
    dcsc.Dictionary(filters).save("empty.npz")
    filters[0, :8, :5], filters[0, 24:, 15:] = 1, -1
    dcsc.Dictionary(filters).save("d.npz")
    picture = shown("d.npz")
    (red, _, no_blue), (no_red, _, blue) = picture[35, 80], picture[125, 250]
    assert red > 2 * no_blue and blue > 2 * no_red and picture[80, 160].min() == 255
    assert shown("empty.npz")[30:130, 60:260].min() == 255
    dcsc.Dictionary(waves(2, 300, 1)).save("complex.npz")
    assert np.ptp(shown("complex.npz"), axis=2).max() > 200


@pytest.mark.parametrize("channels", [1, 3, 32])
def test_events_are_drawn_at_their_times_in_the_file(channels):
    save_events(channels)
    line = ["x.npy", "--axes", "cx", "-d", "d.npz", "--beta", 0.3, "--preprocess", "none", "-o", "z.npz", *CPU]
    messages("encode", *line, "--sample-rate", 100, "--seconds", "5:")
    assert dots(shown("z.npz", "-d", "d.npz", "--seconds", "10:20")) == pytest.approx([0.2, 0.4], abs=0.003)
    assert dots(shown("z.npz", "-d", "d.npz")) == pytest.approx([0.3, 0.5], abs=0.003)
    assert len(dots(shown("z.npz", "-d", "d.npz", "--seconds", "30:30.01"))) == 0
    assert "from 5 to 40 s" in messages("show", "z.npz", "-d", "d.npz", "--seconds", ":4", status=1)
    messages("encode", *line)
    assert "--sample-rate" in messages("show", "z.npz", "-d", "d.npz", "--seconds", ":4", status=1)
    assert "no codes" in messages("show", "d.npz", "-d", "d.npz", status=1)


def test_only_a_recording_has_a_trace(pictures, dictionary):
    dictionary.save("d.npz")
    dcsc.encode(pictures, dictionary, axes="nyx").save("z.npz")
    assert "one axis" in messages("show", "z.npz", "-d", "d.npz", status=2)


def test_the_report_of_a_recording_draws_its_events():
    save_events(2, at=range(100, 4000, 400))
    messages("learn", "x.npy", "--axes", "cx", "-k", 1, "--filter-size", 31, "--report", "run.html", *CPU)
    (data,) = re.findall(r'alt="the events[^"]*" src="data:image/png;base64,([^"]*)', Path("run.html").read_text())
    assert dots(pixels(io.BytesIO(base64.b64decode(data)))) == pytest.approx(np.arange(0.15, 1, 0.2), abs=0.003)
