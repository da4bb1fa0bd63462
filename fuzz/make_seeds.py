"""Write small valid files, from which the fuzz targets start, into the folder that the argument names."""

import sys
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import soundfile
import tifffile


def write_stacks(folder: Path) -> None:
    stack = np.arange(2 * 2 * 2 * 3 * 5, dtype="u1").reshape(2, 2, 2, 3, 5)
    tables = {"LUTs": [np.zeros((3, 256), "u1")], "Ranges": (0.0, 1.0), "cf": 0, "c0": 1, "c1": 2}
    tifffile.imwrite(folder / "imagej", stack, imagej=True, truncate=True, metadata={"axes": "TZCYX", **tables})
    tifffile.imwrite(folder / "ome", stack, ome=True, metadata={"axes": "CZTYX"})
    tifffile.imwrite(folder / "shaped", stack, metadata={"axes": "TZYXC"})
    scale = '<GDALMetadata><Item sample="0" role="scale">2</Item></GDALMetadata>'
    tags = [(42112, "s", 0, scale, True), (42113, "s", 0, "3", True)]
    tifffile.imwrite(folder / "gdal", stack[0, 0], extratags=tags)


def write_arrays(corpus: Path) -> None:
    values = np.arange(64, dtype="i2").reshape(8, 8) // 9
    cell = np.array([values, "text", {"c": 1.0}], object)
    scipy.io.savemat(corpus / "matlab/struct.mat", {"a": {"cell": cell}, "b": {"data": values.reshape(4, 4, 4)}})
    with h5py.File(corpus / "hdf5/plain", "w") as file:
        file.create_dataset("b", data=values, compression="lzf").attrs.update(scale_factor=0.5, _FillValue=3)
        file["group/flags"] = values > 2
    path = corpus / "hdf5/matlab"
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("b", data=[file.create_dataset("#refs#/a", data=values).ref], dtype=h5py.ref_dtype)
    path.write_bytes(b"MATLAB" + path.read_bytes()[6:])


def write_sounds(folder: Path) -> None:
    kinds = "WAV:PCM_24 WAVEX:DOUBLE RF64:PCM_16 WAV:ULAW FLAC:PCM_16 AIFF:PCM_16 CAF:ALAC_16 OGG:VORBIS"
    for name in kinds.split():
        kind, encoding = name.split(":")
        soundfile.write(folder / f"{kind}-{encoding}", np.sin(np.arange(40)) / 2, 8000, encoding, format=kind)


if __name__ == "__main__":
    write_stacks(Path(sys.argv[1]) / "tiff")
    write_arrays(Path(sys.argv[1]))
    write_sounds(Path(sys.argv[1]) / "sound")
