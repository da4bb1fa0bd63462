#!/usr/bin/env python3
"""Sets the default `denoise` and `inpaint` beside scikit-image's methods, in mean PSNR.

    pip install scikit-image
    benches/restoration.py PICTURE...

It takes the middle 256x256 of each picture. Total variation and the median filter get the best
setting for each picture, chosen with the clean one in hand; dcsc-gpu is told nothing.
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


def read(path: Path, grey: bool) -> Array:
    """Axes (y, x, c)."""
    picture = np.atleast_3d(util.img_as_float64(io.imread(path)))[..., :3]
    top, left = (max(0, (size - SIDE) // 2) for size in picture.shape[:2])
    picture = picture[top : top + SIDE, left : left + SIDE]
    return picture @ np.array([[0.299], [0.587], [0.114]]) if grey and picture.shape[2] == 3 else picture


def psnr(found: Array, clean: Array) -> float:
    return float(-10 * np.log10(np.mean((found - clean) ** 2)))


def ours(command: list[str], spoilt: Array) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "in.npy", spoilt)
        line = [str(ROOT / "target" / "release" / "dcsc-gpu"), *command, "in.npy", "--axes", "yxc", "-o", "out.npy"]
        subprocess.run(line, cwd=folder, check=True, capture_output=True)
        return np.asarray(np.load(Path(folder) / "out.npy"))


def race(clean: Array, random: np.random.Generator) -> dict[str, tuple[float, float]]:
    """For each task, our PSNR and the rival's."""
    scores = {}
    for sigma in (0.02, 0.1, 0.2):
        noisy = clean + sigma * random.standard_normal(clean.shape)
        rivals = (denoise_tv_chambolle(noisy, sigma * share, channel_axis=2) for share in np.geomspace(0.15, 2.5, 15))
        best = max(psnr(rival, clean) for rival in rivals)
        scores[f"noise of {sigma}, total variation"] = psnr(ours(["denoise"], noisy), clean), best
    for share in (0.2, 0.8):
        missing = random.random(clean.shape[:2]) < share
        found = ours(["inpaint", "--mask", "nan"], np.where(missing[..., None], np.nan, clean))
        rival = inpaint_biharmonic(clean * ~missing[..., None], missing, channel_axis=2)
        scores[f"{share:.0%} missing, biharmonic"] = psnr(found, clean), psnr(rival, clean)
    salted = np.where(random.random(clean.shape) < 0.2, random.integers(0, 2, clean.shape), clean)
    best = max(psnr(median_filter(salted, (side, side, 1)), clean) for side in (3, 5, 7))
    scores["20% salt and pepper, median"] = psnr(ours(["denoise", "--noise", "impulse"], salted), clean), best
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pictures", nargs="+", type=Path)
    pictures = parser.parse_args().pictures
    build_program()
    random = np.random.default_rng(0)
    for kind in ("grey", "colour"):
        races = [race(read(path, kind == "grey"), random) for path in pictures]
        for task in races[0]:
            mine, rival = np.mean([scores[task] for scores in races], axis=0)
            print(f"{kind:<7}{task:<32}{rival:6.2f} dB, dcsc-gpu {mine:6.2f} dB")


if __name__ == "__main__":
    main()
