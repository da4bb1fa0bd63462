"""Tests that an output keeps what its input had, and replaces nothing that it should not."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import QUICK, messages, noise, read, restore
from PIL import Image, ImageCms

import dcsc


def picture(name, level=128, channels=3, **options):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray((level + 5 * noise(12, 16, channels)).astype("u1")).save(name, **options)


def ffmpeg(line):
    subprocess.run(["ffmpeg", "-v", "error", *line.split()], check=True)


def probe(name, entries):
    line = f"ffprobe -v error -show_entries {entries} -of json {name}"
    return json.loads(subprocess.check_output(line.split()))[entries.split("=")[0] + "s"]


@pytest.mark.parametrize(("given", "output"), [("jpg", "jpg"), ("png", "tif"), ("tif", "png"), ("png", "jpg")])
def test_a_picture_keeps_its_profile_camera_and_resolution(given, output):
    profile, exif = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(), Image.Exif()
    exif[0x0110], exif[0x0112] = "Model 1", 6
    picture(f"x.{given}", icc_profile=profile, exif=exif, dpi=(300, 150))
    restore(f"x.{given} -o y.{output}")
    with Image.open(f"y.{output}") as result:
        assert result.info["icc_profile"] == profile and result.info["dpi"] == pytest.approx((150, 300), abs=0.05)
        assert (result.getexif()[0x0110], result.getexif().get(0x0112), result.size) == ("Model 1", None, (12, 16))


def test_alpha_is_resized_with_its_picture():
    picture("x.png", channels=4)
    restore("x.png --resize 6x8 -o y.png")
    assert np.array(Image.open("y.png"))[..., 3].mean() == pytest.approx(128, abs=2)


@pytest.mark.parametrize("extension", ["mp4", "mkv", "webm"])
def test_a_clip_keeps_its_sound_times_and_odd_size(extension):
    uneven = "-vf select=lt(n\\,4)+not(mod(n\\,5)) -fps_mode vfr -pix_fmt yuv444p"
    ffmpeg(f"-f lavfi -i testsrc=s=21x15:r=10:d=2 -f lavfi -i sine=d=2 {uneven} x.{extension}")
    restore(f"x.{extension} -o y.{extension}")
    video, sound = probe(f"y.{extension}", "stream=codec_type,width,height")
    assert (video["width"], video["height"], sound["codec_type"]) == (21, 15, "audio")
    frames = probe(f"y.{extension} -select_streams v", "frame=best_effort_timestamp_time")
    times = np.array([float(frame["best_effort_timestamp_time"]) for frame in frames])
    assert times - times[0] == pytest.approx([0, 0.1, 0.2, 0.3, 0.5, 1, 1.5], abs=0.002)


def test_early_sound_is_kept_and_any_sound_fits_another_container():
    ffmpeg("-itsoffset 0.5 -f lavfi -i testsrc=s=16x16:r=10:d=0.4 -f lavfi -i sine=d=1:r=96000 -c:a flac x.mkv")
    restore("x.mkv -o y.mkv")
    restore("x.mkv -o y.wmv")
    starts = [float(stream["start_time"]) for stream in probe("y.mkv", "stream=start_time")]
    assert starts == pytest.approx([0.5, 0], abs=0.01) and len(probe("y.wmv", "stream=index")) == 2


@pytest.mark.parametrize("extension", ["ogv", "avi", "mov", "mpg", "wmv", "gif"])
def test_repeated_frames_are_all_written_and_read(extension):
    ffmpeg("-f lavfi -i color=gray:s=32x16:r=25:d=0.24 x.y4m")
    restore(f"x.y4m -o y.{extension}")
    assert read(f"y.{extension}").shape[2:] == (6, 16, 32)


def test_motion_jpeg_is_a_clip_and_truncated_files_are_refused():
    ffmpeg("-f lavfi -i testsrc=s=32x24:r=10:d=3 x.mjpeg x.mkv")
    ffmpeg("-f lavfi -i sine=d=3 x.mp3")
    assert read("x.mjpeg").shape[2] == 30 and read("x.mp3").shape[2] == 3 * 44100
    for path in (Path("x.mkv"), Path("x.mp3")):
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
        assert "truncated" in messages("convert", path, "--to", "npy", "-o", "x.npy", status=1)


def test_integers_that_would_clip_become_floats_unless_the_type_was_chosen():
    blurred = 250 * np.exp(-((np.indices((24, 24)) - 12) ** 2).sum(0) / 4)
    tifffile.imwrite("x.tif", blurred.round().astype("u1"))
    line = ["deblur", "x.tif", "--psf-sigma", 1.2, "--sigma", 0.5, "--device", "cpu", "-o", "y.tif"]
    assert "float32" in messages(*line) and tifffile.imread("y.tif").max() > 400
    assert "clips much" in messages(*line, "--output-type", "same") and tifffile.imread("y.tif").dtype == "u1"


def test_a_folder_names_each_result_after_its_input_and_replaces_only_results():
    inputs = {"a/x.png": 40, "b/x.png": 80, "b/x-2.png": 120, "b/y.png": 160, "b/y.bmp": 200}
    for name, level in inputs.items():
        picture(name, level)
    for _ in range(2):
        restore(f"{' '.join(inputs)} -o out")
    found = {path.name: round(np.mean(Image.open(path)), -1) for path in Path("out").iterdir()}
    assert found == {"a-x.png": 40, "b-x.png": 80, "x-2.png": 120, "y-png.png": 160, "y-bmp.png": 200}
    assert "no result of dcsc-gpu" in messages("denoise", "b/y.bmp", "-o", "b", status=1)
    np.save("x.npy", noise(50))
    for _ in range(2):
        restore("x.npy -o arrays")
    assert np.load("arrays/x.npy").shape == (50,)
    np.save("arrays/x.npy", noise(3))
    assert "no result of dcsc-gpu" in messages("denoise", "x.npy", "-o", "arrays", status=1)


def test_a_replaced_file_keeps_its_permissions_and_initial_codes_are_not_replaced():
    np.save("x.npy", noise(50))
    dcsc.learn(noise(50), **QUICK).save("d.npz")
    line = ["encode", "x.npy", "-d", "d.npz", "-o", "z.npz"]
    messages(*line)
    Path("z.npz").chmod(0o640)
    messages(*line)
    assert Path("z.npz").stat().st_mode & 0o777 == 0o640
    assert "would replace an input" in messages(*line, "--init", "z.npz", status=1)
