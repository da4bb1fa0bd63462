"""The features of the benchmark, as commands and as calls of the Python package."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .inputs import Kind, read_input

#: Later features use the dictionary and the codes of the first two.
FEATURES = [
    "learn",
    "encode",
    "debias",
    "events",
    "decode",
    "convert",
    "show",
    "denoise",
    "inpaint",
    "deblur",
    "reconstruct",
]
#: These solve nothing, so their yardstick is reading the input.
FILE_FEATURES = ["decode", "convert", "show"]
BLUR = 1.5


def command(feature: str, kind: Kind, path: Path) -> list[str] | None:
    """Return the arguments of `dcsc-gpu` for the input's folder, or None if it has no such command."""
    source = [path.name, *(["--axes", kind.axes] if path.suffix == ".npy" else [])]
    restored = ["-o", f"output{path.suffix}"]
    encode = ["encode", *source, "-d", "dictionary.npz", "-o"]
    filters = ["-k", str(kind.filters), "--filter-size", str(kind.filter_size)]
    return {
        "learn": ["learn", *source, *filters, "-o", "dictionary.npz"],
        "encode": [*encode, "codes.npz"],
        "debias": [*encode, "other.npz", "--debias"],
        "events": [*encode, "other.npz", "--events", "events.csv"] if kind.dimensions == 1 else None,
        "decode": ["decode", "codes.npz", "-d", "dictionary.npz", *restored],
        "convert": ["convert", "codes.npz", "--to", "sporco", "-o", "dense.npy"],
        "show": ["show", "codes.npz", "-o", "maps.png"],
        "denoise": ["denoise", *source, *restored],
        "inpaint": ["inpaint", *source, "--mask", "mask.npy", *restored],
        "deblur": ["deblur", *source, "--psf-sigma", str(BLUR), *restored],
    }.get(feature)


def call(feature: str, kind: Kind, path: Path) -> Callable[[], object] | None:
    """Return the same job as a Python call, whose arguments are already in memory."""
    import dcsc

    # The package loads its modules on first use, which is no part of a call.
    assert callable(dcsc.learn)
    if feature in ("convert", "show") or (feature == "events" and kind.dimensions > 1):
        return None
    if feature == "decode":
        codes = dcsc.Codes.load(path.parent / "codes.npz")
        return lambda: dcsc.decode(codes, path.parent / "dictionary.npz")
    x = read_input(path)
    options: dict[str, Any] = {"axes": kind.axes, "device": "cpu", "progress": False}
    if feature == "learn":
        options |= {"preprocess": "contrast"} if kind.dimensions == 2 else {}
        return lambda: dcsc.learn(x, filters=kind.filters, filter_size=kind.filter_size, **options)
    if feature in ("inpaint", "reconstruct"):
        mask = np.load(path.parent / "mask.npy")
        if feature == "inpaint":
            return lambda: dcsc.inpaint(x, mask=mask, **options)
        return lambda: dcsc.reconstruct(mask * x, lambda x: mask * x, lambda y: mask * y, **options)
    dictionary = path.parent / "dictionary.npz"
    return {
        "encode": lambda: dcsc.encode(x, dictionary, **options),
        "debias": lambda: dcsc.encode(x, dictionary, debias=True, **options),
        "events": lambda: dcsc.encode(x, dictionary, **options).events(),
        "denoise": lambda: dcsc.denoise(x, **options),
        "deblur": lambda: dcsc.deblur(x, psf_sigma=BLUR, **options),
    }[feature]
