#!/usr/bin/env python3
"""Compares the mean PSNR of `denoise` and `inpaint`, at their defaults, with that of scikit-image's methods.

    pip install scikit-image
    benches/restoration.py PICTURE...

The script uses the central 256x256 pixels of each picture. Total variation and the median filter
get the best setting for each picture, which is chosen by comparison with the clean picture.
dcsc-gpu gets neither the clean picture nor the noise level.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from skimage import io, util
from skimage.restoration import denoise_tv_chambolle, inpaint_biharmonic
from tools import ROOT, build_program

SIDE = 256

Array = NDArray[np.float64]


def read_picture(path: Path, grey: bool) -> Array:
    """Return the central part of a picture, with axes (y, x, c)."""
    picture = np.atleast_3d(util.img_as_float64(io.imread(path)))[..., :3]
    top, left = (max(0, (size - SIDE) // 2) for size in picture.shape[:2])
    picture = picture[top : top + SIDE, left : left + SIDE]
    return picture @ np.array([[0.299], [0.587], [0.114]]) if grey and picture.shape[2] == 3 else picture


def psnr(estimate: Array, clean: Array) -> float:
    return float(-10 * np.log10(np.mean((estimate - clean) ** 2)))


def run_dcsc(command: list[str], damaged: Array) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "in.npy", damaged)
        program = ROOT / "target" / "release" / "dcsc-gpu"
        arguments = [str(program), *command, "in.npy", "--axes", "yxc", "-o", "out.npy"]
        subprocess.run(arguments, cwd=folder, check=True, capture_output=True)
        return np.asarray(np.load(Path(folder) / "out.npy"))


def compare(clean: Array, rng: np.random.Generator) -> dict[str, tuple[float, float]]:
    """Return the PSNR of dcsc-gpu and of the baseline, for each task."""
    scores = {}
    for sigma in (0.02, 0.1, 0.2):
        noisy = clean + sigma * rng.standard_normal(clean.shape)
        baselines = (
            denoise_tv_chambolle(noisy, sigma * factor, channel_axis=2) for factor in np.geomspace(0.15, 2.5, 15)
        )
        best = max(psnr(baseline, clean) for baseline in baselines)
        scores[f"noise of {sigma}, total variation"] = psnr(run_dcsc(["denoise"], noisy), clean), best
    for fraction in (0.2, 0.8):
        missing = rng.random(clean.shape[:2]) < fraction
        estimate = run_dcsc(["inpaint", "--mask", "nan"], np.where(missing[..., None], np.nan, clean))
        baseline = inpaint_biharmonic(clean * ~missing[..., None], missing, channel_axis=2)
        scores[f"{fraction:.0%} missing, biharmonic"] = psnr(estimate, clean), psnr(baseline, clean)
    salted = np.where(rng.random(clean.shape) < 0.2, rng.integers(0, 2, clean.shape), clean)
    best = max(psnr(median_filter(salted, (side, side, 1)), clean) for side in (3, 5, 7))
    scores["20% salt and pepper, median"] = psnr(run_dcsc(["denoise", "--noise", "impulse"], salted), clean), best
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pictures", nargs="+", type=Path)
    pictures = parser.parse_args().pictures
    build_program()
    rng = np.random.default_rng(0)
    for kind in ("grey", "colour"):
        results = [compare(read_picture(path, kind == "grey"), rng) for path in pictures]
        for task in results[0]:
            dcsc, baseline = np.mean([scores[task] for scores in results], axis=0)
            print(f"{kind:<7}{task:<32}{baseline:6.2f} dB, dcsc-gpu {dcsc:6.2f} dB")


if __name__ == "__main__":
    main()
