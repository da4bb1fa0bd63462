#!/usr/bin/env python3
"""Write the small inputs in this folder with other programs' writers, and their manifest.

pip install numpy scipy h5py pillow tifffile imagecodecs
"""

import json
import os
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import tifffile
from PIL import Image

os.chdir(Path(__file__).parent)
random = np.random.default_rng(0)
manifest = []


def expect(file, samples, flags="", tolerance=1e-6):
    indices = [[int(random.integers(size)) for size in samples.shape] for _ in range(6)]
    picked = [[index, round(float(samples[tuple(index)]), 8)] for index in indices]
    entry = {"file": file, "flags": flags.split(), "shape": samples.shape, "mean": float(samples.mean())}
    manifest.append({**entry, "tolerance": tolerance, "samples": picked})


def levels(shape, bits, dtype):
    return random.integers(0, 2**bits, shape).astype(dtype)


def planes(picture):
    return np.moveaxis(np.atleast_3d(picture), 2, 0)[None]


grey, colour = levels((5, 7), 8, "u1"), levels((5, 7, 3), 8, "u1")

bands = levels((5, 20, 18), 16, "u2")
options = {"photometric": "minisblack", "planarconfig": "separate", "compression": "lzw", "byteorder": ">"}
tifffile.imwrite("planar_tiles.tif", bands, tile=(16, 16), predictor=True, bigtiff=True, **options)
expect("planar_tiles.tif", bands[None] / 65535)
packed = levels((5, 7), 12, "u2")
tifffile.imwrite("12_bits.tif", packed, bitspersample=12)
expect("12_bits.tif", planes(packed) / 4095)
palette = levels((3, 256), 16, "u2")
tifffile.imwrite("palette.tif", grey, colormap=palette)
expect("palette.tif", palette[:, grey][None] / 65535)
signed = (levels((5, 7), 16, "i4") - 32768).astype("i2")
tifffile.imwrite("signed.tif", signed)
expect("signed.tif", (planes(signed) + 32768.0) / 65535)
tifffile.imwrite("turned_negative.tif", grey, photometric="miniswhite", extratags=[(274, "H", 1, 6)])
expect("turned_negative.tif", 1 - planes(np.rot90(grey, -1)) / 255)
inks = levels((5, 7, 4), 8, "u1")
tifffile.imwrite("cmyk.tif", inks, photometric="separated")
expect("cmyk.tif", planes((1 - inks[..., :3] / 255) * (1 - inks[..., 3:] / 255)))
more = levels((5, 7, 5), 8, "u1")
tifffile.imwrite("alpha_and_more.tif", more, photometric="rgb", extrasamples=["unassalpha", "unspecified"])
expect("alpha_and_more.tif", planes(more[..., [0, 1, 2, 4]]) / 255)
smooth = (np.indices((16, 16)).sum(0)[..., None] * [2, 3, 1] + [40, 90, 200]).astype("u1")
tifffile.imwrite("jpeg.tif", smooth, photometric="rgb", compression="jpeg")
expect("jpeg.tif", planes(smooth) / 255, tolerance=0.02)
stack = levels((3, 2, 5, 7), 16, "u2")
tifffile.imwrite("hyperstack.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
expect("hyperstack.tif", stack.swapaxes(0, 1)[None] / 65535, "--video")
tifffile.imwrite("stack.ome.tif", stack, photometric="minisblack", metadata={"axes": "TCYX", "UUID": "0"})
expect("stack.ome.tif", stack / 65535)

for name in ["picture.bmp", "picture.webp", "picture.ppm"]:
    Image.fromarray(colour).save(name, lossless=True)
    expect(name, planes(colour) / 255)
Image.fromarray(colour).save("moving.png", save_all=True, append_images=[Image.fromarray(255 - colour)])
expect("moving.png", np.stack([planes(colour), planes(255 - colour)], 2) / 255)
Path("10_bits.pgm").write_bytes(b"P5 7 5 1023\n" + (packed // 4).astype(">u2").tobytes())
expect("10_bits.pgm", planes(packed // 4) / 1023, tolerance=1e-5)

b = random.normal(size=(5, 7, 2))
variables = {"b": b, "counts": signed, "wave": 1j * b}
np.savez_compressed("several.npz", **variables)
scipy.io.savemat("several.mat", {**variables, "notes": {"by": "a model"}}, do_compression=True)
with h5py.File("several_v73.mat", "w", userblock_size=512) as file:
    for name, array in variables.items():
        file.create_dataset(name, data=array.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
with open("several_v73.mat", "r+b") as file:
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
for name in ["several.npz", "several.mat", "several_v73.mat"]:
    expect(name, np.moveaxis(b, 2, 0)[:, None], "--key b --axes yxn")
    expect(name, planes(signed), "--key counts --axes yx")
scipy.io.savemat("row.mat", {"x": b.ravel().astype("f4"), "rate": 360})
expect("row.mat", b.reshape(1, 1, -1))

Path("manifest.json").write_text("[\n" + ",\n".join(map(json.dumps, manifest)) + "\n]\n")
