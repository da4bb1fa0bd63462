"""What the gallery's scripts share: the command line, and the picture that shows the result.

Each script takes an optional picture, `--side N` to use only its middle, and `-o FILE` for the result.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
ZOOM = 2

Array = NDArray[Any]


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("picture", nargs="?", type=Path)
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("-o", "--output", type=Path, default=Path(sys.argv[0]).with_suffix(".png").name)
    return parser.parse_args()


def read(default: str, colour: bool = False) -> Array:
    """Return the middle of the picture, with even sizes and values from 0 to 1."""
    arguments = _arguments()
    picture = np.asarray(Image.open(arguments.picture or ROOT / default).convert("RGB" if colour else "L")) / 255
    sizes = [min(arguments.side, size) // 2 * 2 for size in picture.shape[:2]]
    top, left = ((size - kept) // 2 for size, kept in zip(picture.shape, sizes, strict=False))
    return np.asarray(picture[top : top + sizes[0], left : left + sizes[1]])


def show(*results: ArrayLike, original: Array | None = None) -> None:
    """Write the pictures side by side, and print the PSNR of each against any original, which is shown last."""
    pictures = [np.asarray(result) for result in results]
    if original is not None:
        print(*(f"{-10 * np.log10(np.mean((picture - original) ** 2)):.1f}" for picture in pictures), "dB")
        pictures.append(original)
    gap = np.ones_like(pictures[0][:, :2])
    row = np.concatenate([part for picture in pictures for part in (gap, picture)][1:], axis=1)
    pixels = (255 * row.clip(0, 1)).round().astype(np.uint8)
    Image.fromarray(pixels.repeat(ZOOM, axis=0).repeat(ZOOM, axis=1)).save(_arguments().output)
