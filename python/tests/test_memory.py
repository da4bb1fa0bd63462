"""Runs random jobs at the memory limit that the program itself suggests."""

import re
import subprocess
import sys
import time
from pathlib import Path

import nibabel
import numpy as np
import pytest
import soundfile
import tifffile
from PIL import Image

import dcsc

#: The program that Cargo has built beside the extension. The package's command would add the interpreter's memory.
PROGRAM = Path(dcsc._native.__file__).resolve().with_name("dcsc-gpu")
#: The code of a release build takes less than this. The tests' unoptimised build has more, which does not count.
RELEASE_CODE_KIB = 16 * 1024


def run(arguments):
    """Return the exit status, the messages and the peak resident size in MiB."""
    peak = 0
    with open("messages", "w") as file:
        process = subprocess.Popen([PROGRAM, *arguments], stdout=file, stderr=file)
        while process.poll() is None:
            sizes = dict(re.findall(r"(VmHWM|RssFile):\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text()))
            if sizes:
                peak = (int(sizes["VmHWM"]) - max(0, int(sizes["RssFile"]) - RELEASE_CODE_KIB)) / 1024
            time.sleep(0.002)
    return process.returncode, Path("messages").read_text(), peak


def draw_input(random):
    """Write an input of 0.3 to 1 million samples. Return its arguments, its channels and its number of axes."""
    count = int(random.integers(300_000, 1_000_000))
    levels = lambda *shape: random.normal(128, 20, shape).clip(0, 255).astype("u1")  # noqa: E731
    match random.integers(7):
        case 0:
            channels = int(random.choice([1, 16, 200]))
            np.save("x.npy", random.standard_normal((channels, count // channels), "f4"))
            return ["x.npy", "--axes", "cx"], channels, 1
        case 1:
            soundfile.write("x.wav", random.normal(0, 0.1, (count // 2, 2)), 8000)
            return ["x.wav"], 2, 1
        case 2:
            tifffile.imwrite("x.tif", levels(count // 10_000, 100, 100), imagej=True, metadata={"axes": "TYX"})
            return ["x.tif"], 1, 2
        case 3:
            Image.fromarray(levels(300, count // 900, 3)).save("x.png")
            return ["x.png"], 3, 2
        case 4:
            Path("in").mkdir()
            for index in range(count // 30_000):
                Image.fromarray(levels(100, 100, 3)).save(f"in/{index}.jpg")
            return ["in"], 3, 2
        case 5:
            nibabel.save(nibabel.Nifti1Image(levels(60, 60, count // 7200), np.eye(4)), "x.nii.gz")
            return ["x.nii.gz"], 1, 3
        case _:
            np.savetxt("x.csv", random.standard_normal((count // 16, 8)), "%.4f", ",")
            return ["x.csv"], 8, 1


def draw_job(random):
    given, channels, axes = draw_input(random)
    size = [int(random.choice([8, 64])), 7, 3][axes - 1]
    filters = int(random.choice([4, 32]))
    some = lambda *choices: [word for choice in choices if random.random() < 0.3 for word in choice.split()]  # noqa: E731
    model = some("--boundary masked", "--coder admm", "--preprocess highpass", "--l2-weight 1")
    match random.integers(5):
        case 0 | 1:
            extras = some("--save-codes z.npz", "--report r.html", "--restarts 2", "--scale-channels")
            filters = 600 if axes == 1 and channels == 1 else filters
            return ["learn", *given, "-k", filters, "--filter-size", size, "--max-iterations", 1, *model, *extras]
        case 2 | 3:
            bank = random.standard_normal((filters, channels, *[size] * axes))
            dcsc.Dictionary(bank / (bank[0].size) ** 0.5).save("d.npz")
            extras = ["--preprocess", "demean"] * ("--preprocess" not in model) + some("--events e.csv", "--debias")
            return ["encode", *given, "-d", "d.npz", "--beta-ratio", 0.5, "--max-iterations", 4, *model, *extras]
        case _:
            return ["denoise", *given, "-o", "out", "--method", "sparse", "-k", 4, "--filter-size", size]


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
@pytest.mark.parametrize("seed", range(16))
def test_the_first_limit_that_is_suggested_is_enough_and_holds(seed):
    job = [*map(str, draw_job(np.random.default_rng(seed))), "--device", "cpu", "--threads", "2"]
    limit, suggested = 20, False
    while True:
        status, said, peak = run([*job, "--max-memory", f"{limit}M"])
        if status == 0:
            break
        advice = re.search(r"pass --max-memory (\d+)M", said)
        # An input that cannot even be read gives no figure, because the rest of the job is not yet known.
        assert not suggested and (advice or "raise --max-memory" in said), (" ".join(job), limit, said)
        limit, suggested = (int(advice[1]), True) if advice else (2 * limit, False)
    assert 0 < peak <= limit, (" ".join(job), said)


@pytest.mark.parametrize("axes", ["cx", "xc"])
def test_a_long_array_is_read_in_pieces_like_its_file(axes):
    x = np.zeros((16, 530_000), "f4")
    x[:, ::997] = np.random.default_rng(0).standard_normal((16, 532))
    x[3, 400_000] = np.nan if axes == "xc" else 0
    x = np.ascontiguousarray(x if axes == "cx" else x.T)
    np.save("x.npy", x)
    dictionary = dcsc.Dictionary(np.random.default_rng(1).standard_normal((2, 16, 4)))
    options = {"axes": axes, "beta": 3, "max_iterations": 8, "device": "cpu"}
    borrowed, from_file = (dcsc.encode(signal, dictionary, **options) for signal in (x, "x.npy"))
    assert borrowed.report["memory"]["tiles"] == from_file.report["memory"]["tiles"] > 1
    assert len(borrowed[0].values) > 500 and np.array_equal(borrowed[0].values, from_file[0].values)
    assert np.array_equal(borrowed[0].indices, from_file[0].indices)
