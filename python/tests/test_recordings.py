"""Tests that sound, arrays and video from other programs are read as those programs read them."""

import io
import json
import struct
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from conftest import messages, noise, read
from PIL import Image

REFUSED = {"GSM610": "GSM", "G721_32": "G.721", "NMS_ADPCM": "NMS", "MPEG_LAYER_III": "Layer III"}
REFUSED |= {"IMA_ADPCM": "IMA ADPCM", "MS_ADPCM": "Microsoft ADPCM"}
ENCODINGS = [(kind, name) for kind in ("WAV", "WAVEX", "RF64", "FLAC") for name in soundfile.available_subtypes(kind)]
ENCODINGS += [("AIFF", "PCM_16"), ("AIFF", "FLOAT"), ("CAF", "PCM_24"), ("OGG", "VORBIS")]


def refusal(*arguments):
    return messages("convert", *arguments, "--to", "npy", "-o", "x.npy", status=1)


def ffmpeg(line):
    subprocess.run(["ffmpeg", "-v", "error", "-y", *line.split()], check=True)


@pytest.mark.parametrize(("kind", "encoding"), ENCODINGS)
def test_sound_is_read_as_libsndfile_reads_it_or_is_refused_by_name(kind, encoding):
    refused = next((name for start, name in REFUSED.items() if encoding.startswith(start)), None)
    sound = 0.2 * noise(3001, 1 if refused else 2).clip(-4, 4)
    try:
        soundfile.write("x.snd", sound, 8000, encoding, format=kind)
    except soundfile.LibsndfileError:
        assert refused, "libsndfile lists one encoding that it cannot write"
        return
    if refused:
        assert refused in refusal("x.snd")
    else:
        assert np.allclose(read("x.snd")[0].T, soundfile.read("x.snd")[0], rtol=0, atol=1e-6)


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "AIFF"])
def test_a_truncated_sound_is_an_error(kind):
    soundfile.write("x.snd", 0.1 * noise(20000), 8000, format=kind)
    Path("x.snd").write_bytes(Path("x.snd").read_bytes()[:20000])
    assert "cannot be read" in refusal("x.snd")


@pytest.mark.parametrize(("extensible", "shift"), [(True, 8), (False, 8), (False, 0)])
def test_24_bits_in_32_and_a_chunk_of_odd_size(extensible, shift):
    samples = np.random.default_rng(0).integers(-(2**23), 2**23, 500).astype("<i4")
    header = struct.pack("<HHIIHH", 0xFFFE if extensible else 1, 1, 8000, 32000, 4, 32 if extensible else 24)
    if extensible:
        header += struct.pack("<HHI", 22, 24, 4) + bytes.fromhex("0100000000001000800000aa00389b71")
    chunks = [(b"fmt ", header), (b"iXML", b"odd"), (b"data", (samples << shift).tobytes())]
    body = b"".join(name + struct.pack("<I", len(data)) + data + b"\0" * (len(data) % 2) for name, data in chunks)
    Path("x.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body) + 4) + b"WAVE" + body)
    assert np.array_equal(read("x.wav")[0, 0], samples / 2**23)


@pytest.mark.parametrize("compressed", [False, True])
def test_arrays_inside_matlab_structs_and_cells(compressed):
    first, second = noise(2, 3, 50).astype("f4")
    trials = np.empty((1, 2), object)
    trials[0, 0], trials[0, 1] = first, second
    runs = np.array([[(first,), (second,)]], [("x", object)])
    variables = {"EEG": {"name": "a", "data": first, "srate": 250.0}, "data": {"trial": trials}, "runs": runs}
    scipy.io.savemat("x.mat", variables, do_compression=compressed)
    for key, wanted in {"EEG.data": first, "EEG": first, "data.trial{2}": second, "runs(2).x": second}.items():
        assert np.array_equal(read("x.mat", "--key", key, "--axes", "cx")[0], wanted)
    assert "one of `data.trial{1}` [3, 50], `data.trial{2}` [3, 50]" in refusal("x.mat", "--key", "data")


def test_arrays_inside_the_structs_and_cells_of_matlab_7_3():
    trials = noise(2, 3, 50).astype("f4")
    with h5py.File("x.mat", "w", userblock_size=512) as file:
        references = [[file.create_dataset(f"#refs#/{index}", data=trials[index].T).ref] for index in range(2)]
        file.create_dataset("data/trial", data=references, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_(
            "cell"
        )
        file["data/mean"] = trials[0].T
    Path("x.mat").write_bytes(b"MATLAB 7.3" + Path("x.mat").read_bytes()[10:])
    for key, wanted in {"data.mean": trials[0], "data/mean": trials[0], "data.trial{2}": trials[1]}.items():
        assert np.array_equal(read("x.mat", "--key", key, "--axes", "cx")[0], wanted)


def test_what_h5py_and_netcdf_write():
    values = np.arange(500, dtype="i2") // 7
    with h5py.File("x.h5", "w") as file:
        file["flags"] = values % 3 == 0
        file.create_dataset("lzf", data=values, compression="lzf", shuffle=True, chunks=(128,))
        file.create_dataset("packed", data=values).attrs.update(scale_factor=0.5, add_offset=20, _FillValue=np.int16(3))
    assert np.array_equal(read("x.h5", "--key", "flags")[0, 0], values % 3 == 0)
    assert np.array_equal(read("x.h5", "--key", "/lzf")[0, 0], values)
    unpacked = np.where(values == 3, np.nan, 20 + 0.5 * values)
    assert np.array_equal(read("x.h5", "--key", "packed")[0, 0], unpacked, equal_nan=True)


def test_an_unknown_compression_is_named_with_its_fix():
    with h5py.File("x.h5", "w") as file:
        dataset = file.create_dataset("x", (64,), "u1", chunks=(64,), compression=65001, allow_unknown_filter=True)
        dataset.id.write_direct_chunk((0,), bytes(20))
    assert "h5repack" in refusal("x.h5")


@pytest.mark.parametrize("bits", [10, 16])
def test_deep_grey_y4m(bits):
    frames = np.random.default_rng(0).integers(0, 2**bits, (3, 4, 6)).astype("<u2")
    header = f"YUV4MPEG2 W6 H4 F25:1 Cmono{bits}\n".encode()
    Path("x.y4m").write_bytes(header + b"".join(b"FRAME\n" + frame.tobytes() for frame in frames))
    assert np.allclose(read("x.y4m")[0, 0], frames / (2**bits - 1))


def test_a_clip_that_changes_size_keeps_every_frame():
    for name, size in (("a.h264", "48x32"), ("b.h264", "64x32")):
        ffmpeg(f"-f lavfi -i testsrc2=s={size}:r=10:d=1 -c:v libx264 -bf 0 {name}")
    ffmpeg("-r 10 -i concat:a.h264|b.h264 -c copy x.mkv")
    assert "changes from 32x48 to 32x64" in messages("convert", "x.mkv", "--to", "npy", "-o", "x.npy")
    assert np.load("x.npy").shape == (1, 3, 20, 32, 48)


def test_written_video_is_4_2_0_with_the_tags_and_colours_of_its_input():
    tags = "-colorspace bt709 -color_trc bt709 -color_primaries bt709"
    ffmpeg(f"-f lavfi -i color=0xc04020:s=32x24:r=30:d=0.2 -vf setsar=4/3 {tags} -pix_fmt yuv420p x.mp4")
    messages("denoise", "x.mp4", "--sigma", 0.001, "-k", 2, "--filter-size", 3, "--device", "cpu", "-o", "y.mp4")
    entries = "stream=pix_fmt,color_space,color_transfer,color_primaries,sample_aspect_ratio,avg_frame_rate"
    probe = ["ffprobe", "-v", "error", "-of", "json", "-show_entries", entries]
    before, after = (json.loads(subprocess.check_output([*probe, name]))["streams"] for name in ("x.mp4", "y.mp4"))
    assert before == after
    assert np.abs(read("x.mp4") - read("y.mp4")).max() < 4 / 255


def test_a_jpeg_with_stray_bytes_between_its_segments():
    file = io.BytesIO()
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (16, 24, 3), "u1")).save(file, "JPEG")
    Path("clean.jpg").write_bytes(file.getvalue())
    Path("stray.jpg").write_bytes(file.getvalue().replace(b"\xff\xc0", b"\0\1\2\3\4\xff\xc0", 1))
    assert np.array_equal(read("stray.jpg"), read("clean.jpg"))


def test_biosignal_files_get_the_python_that_converts_them():
    Path("x.fif").write_bytes(struct.pack(">4i", 100, 31, 20, 0))
    Path("x.hea").write_text("x 2 360 650000\n")
    Path("x.dat").write_bytes(bytes(30))
    assert 'mne.io.read_raw("x.fif").get_data()' in refusal("x.fif")
    for name in ("x.hea", "x.dat"):
        assert 'wfdb.rdrecord("x").p_signal.T' in refusal(name)
