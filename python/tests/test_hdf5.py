"""Compares the HDF5 reader with h5py and netCDF4."""

from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from conftest import messages, read


def draw_dataset(file, random):
    """Make the dataset `group/d` with a random type, layout, chunk index and filters."""
    shape = tuple(random.integers(2, 14, random.integers(1, 4)))
    values = random.integers(0, 100, shape).astype(random.choice(["u1", "<i2", ">u2", "i4", ">i8", "f2", "f4", ">f8"]))
    options = {}
    if random.random() < 0.8:
        options["chunks"] = tuple(int(random.integers(1, size + 1)) for size in shape)
        options["maxshape"] = [[size, size, size + 9, None][random.integers(4)] for size in shape]
        options["compression"] = [None, None, "gzip", "lzf"][random.integers(4)]
        options["shuffle"], options["fletcher32"] = map(bool, random.random(2) < 0.3)
        if values.dtype.kind in "iu" and not options["fletcher32"] and random.random() < 0.3:
            options["scaleoffset"] = 0
    elif random.random() < 0.5 and values.nbytes < 60_000:
        options["dcpl"] = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        options["dcpl"].set_layout(h5py.h5d.COMPACT)
    return file.create_dataset("group/d", data=values, **options)


@pytest.mark.parametrize("seed", range(40))
def test_any_layout_and_link_reads_as_in_h5py(seed):
    random = np.random.default_rng(seed)
    libver = ["earliest", "latest", "latest"][seed % 3]
    with h5py.File(
        "data.h5", "w", libver=libver, track_order=bool(seed % 2), userblock_size=2048 * (seed % 7 == 0)
    ) as file:
        dataset = draw_dataset(file, random)
        file["hard"], file["soft"], file["broken"] = dataset, h5py.SoftLink("/group"), h5py.SoftLink("/absent")
        layout = h5py.VirtualLayout(dataset.shape, dataset.dtype)
        layout[...] = h5py.VirtualSource(dataset)
        file.create_virtual_dataset("virtual", layout)
    with h5py.File("x.h5", "w") as file:
        file["external"] = h5py.ExternalLink("data.h5", "/group/d")
    choices = [("data.h5", key) for key in ("group/d", "hard", "soft/d", "virtual")] + [("x.h5", "external")]
    name, key = choices[seed % 5]
    with h5py.File(name) as file:
        expected = file[key][...]
    assert np.array_equal(read(name, "--key", key, "--axes", "tyx"[3 - expected.ndim :])[0, 0], expected)


def test_unwritten_chunks_are_missing_and_a_missing_source_is_refused():
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("part", (12,), "f4", chunks=(4,))[:8] = [0] * 4 + [1] * 4
        layout = h5py.VirtualLayout((4,), "f4")
        layout[:] = h5py.VirtualSource("gone.h5", "d", (4,))
        file.create_virtual_dataset("virtual", layout)
        layout = h5py.VirtualLayout((4,), "f4")
        layout[1:3] = h5py.VirtualSource(file["part"])[3:5]
        file.create_virtual_dataset("half", layout)
    assert np.array_equal(read("x.h5", "--key", "half")[0, 0], [np.nan, 0, 1, np.nan], equal_nan=True)
    assert np.array_equal(read("x.h5", "--key", "part")[0, 0], [0] * 4 + [1] * 4 + [np.nan] * 4, equal_nan=True)
    assert "gone.h5" in messages("convert", "x.h5", "--key", "virtual", "--to", "npy", "-o", "y.npy", status=1)


def test_netcdf_variables_read_as_in_netcdf4():
    attributes = {
        "default": ("f4", {}),
        "short": ("i2", {"scale_factor": 0.5, "add_offset": 3.0}),
        "range": ("i2", {"valid_range": np.int16([-2, 2])}),
        "least": ("f8", {"valid_min": 0.0}),
        "several": ("i4", {"missing_value": np.int32([-1, 2])}),
        "unsigned": ("i1", {"_Unsigned": "true"}),
    }
    with netCDF4.Dataset("x.nc", "w") as file:
        file.createDimension("x", 10)
        for name, (kind, given) in attributes.items():
            variable = file.createVariable(name, kind, "x")
            variable[: 10 if kind == "i1" else 8] = np.arange(-4, 6 if kind == "i1" else 4)
            variable.setncatts(given)
    with netCDF4.Dataset("x.nc") as file:
        for name in attributes:
            expected = file[name][:].astype(float).filled(np.nan)
            assert np.array_equal(read("x.nc", "--key", name)[0, 0], expected, equal_nan=True), name


def test_nwb_counts_become_volts():
    counts = np.arange(20, dtype="i2").reshape(10, 2)
    with h5py.File("x.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        file.create_dataset("eeg/data", data=counts).attrs.update(conversion=0.25, offset=10.0)
        file["eeg/channel_conversion"] = np.float32([1, 2])
    assert np.array_equal(read("x.nwb", "--key", "eeg/data", "--axes", "xc")[0].T, 10 + counts * [0.25, 0.5])


def test_a_known_format_that_is_not_read_is_refused_by_name():
    netCDF4.Dataset("x.nc", "w", format="NETCDF3_CLASSIC").close()
    Path("x.nrrd").write_bytes(b"NRRD0004\ntype: float\n\n\0\0\0\0")
    for name, words in [("x.nc", "classic netCDF"), ("x.nrrd", "NRRD")]:
        assert words in messages("convert", name, "--to", "npy", "-o", "y.npy", status=1)
