"""Tests that TIFF stacks from tifffile are read with their axes and units, and are written back in the same form."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import tifffile
from conftest import messages, noise, read, restore

SIZES = {"T": 2, "Z": 5, "C": 3, "Y": 9, "X": 11}
ORDERS = ["".join(order) for count in (1, 2, 3) for order in itertools.permutations("TZC", count)]


def stack(axes, seed=0):
    return noise(*(SIZES[axis] for axis in axes), seed=seed).astype("f4")


def arranged(array, axes, wanted):
    """Return the array with the axes `wanted`, where a missing axis has length 1."""
    missing = [axis for axis in wanted if axis not in axes]
    array = array.reshape(array.shape + (1,) * len(missing))
    return array.transpose([[*axes, *missing].index(axis) for axis in wanted])


def write(name, array, axes, flavour, **options):
    if flavour == "imagej":
        # tifffile writes ImageJ's default order alone, so the description is given as text.
        keys = {"T": "frames", "Z": "slices", "C": "channels"}
        sizes = "".join(f"{keys[axis]}={SIZES[axis]}\n" for axis in axes[:-2])
        order = axes[-3::-1] + "".join(axis for axis in "CZT" if axis not in axes)
        text = f"ImageJ=1.54f\nimages={np.prod(array.shape[:-2])}\n{sizes}order={order.lower()}\nmode=composite\n"
        tifffile.imwrite(name, array, photometric="minisblack", description=text, metadata=None, **options)
    else:
        metadata = {"axes": axes, **options.pop("metadata", {})}
        tifffile.imwrite(name, array, photometric="minisblack", ome=flavour == "ome", metadata=metadata, **options)


@pytest.mark.parametrize("flavour", ["imagej", "ome", "plain"])
def test_every_order_of_time_depth_and_channels_is_read(flavour):
    for seed, order in enumerate(ORDERS):
        axes = order + "YX"
        array = stack(axes, seed)
        write("x.tif", array, axes, flavour)
        pictures = arranged(array, axes, "TZCYX")
        assert np.array_equal(read("x.tif"), pictures.reshape(-1, *pictures.shape[2:])), axes
        volumes = arranged(array, axes, "TCZYX" if "Z" in axes else "ZCTYX")
        # tifffile labels any pages as channels in OME, so --volume overrules that label.
        assert np.array_equal(read("x.tif", "--volume"), volumes) or (flavour, axes) == ("ome", "CYX"), axes


@pytest.mark.parametrize("axes", ["YXC", "ZYXC", "YXZT", "CXYZ", "TYXZ"])
def test_declared_axes_hold_where_the_pages_are_not_pictures(axes):
    array = stack(axes)
    write("x.tif", array, axes, "plain")
    assert np.array_equal(read("x.tif", "--volume"), arranged(array, axes, "TCZYX"))


def test_frames_are_chosen_within_each_volume_and_axes_overrule_labels():
    array = stack("TZYX")
    write("x.tif", array, "TZYX", "ome")
    assert np.array_equal(read("x.tif", "--volume", "--frames", "1:3")[:, 0], array[:, 1:3])
    assert np.array_equal(read("x.tif", "--axes", "ncyx"), array)
    tifffile.imwrite("x.tif", noise(12, 9, 11).astype("f4"), imagej=True)
    assert "--axes nyx" in messages("convert", "x.tif", "--to", "npy", "-o", "x.npy")
    assert read("x.tif", "--video").shape == (1, 1, 12, 9, 11)


@pytest.mark.parametrize("flavour", [{}, {"imagej": True}])
def test_planes_that_follow_one_directory_are_read_and_counted(flavour):
    array = stack("ZYX")
    tifffile.imwrite("x.tif", array, truncate=True, byteorder=">", metadata={"axes": "ZYX"}, **flavour)
    assert np.array_equal(read("x.tif")[:, 0], array)
    Path("x.tif").write_bytes(Path("x.tif").read_bytes()[:-600])
    assert "only 3 of its 5 pages" in messages("convert", "x.tif", "--to", "npy", "-o", "x.npy", status=1)


def test_metamorph_planes_are_read_and_undeclared_ones_are_refused():
    array = noise(5, 30, 40).astype("f4")
    for tags in ([(33629, "2I", 5, tuple(range(1, 11)), True)], []):
        tifffile.imwrite("x.tif", array[0], metadata=None, extratags=tags)
        Path("x.tif").write_bytes(Path("x.tif").read_bytes() + array[1:].tobytes())
        if tags:
            assert np.array_equal(read("x.tif")[:, 0], array)
        else:
            assert "more planes" in messages("convert", "x.tif", "--to", "npy", "-o", "x.npy", status=1)


@pytest.mark.parametrize("ome", [False, True])
def test_appended_arrays_are_all_read(ome):
    arrays = [stack("CZYX", seed) for seed in (1, 2)]
    with tifffile.TiffWriter("x.tif", ome=ome) as writer:
        for array in arrays:
            writer.write(array, photometric="minisblack", metadata={"axes": "CZYX"})
    assert np.array_equal(read("x.tif", "--volume"), arrays)


def test_lookup_tables_change_no_value_and_are_kept():
    picture = np.random.default_rng(0).integers(0, 256, (9, 11)).astype("u1")
    green = np.outer([0, 1, 0], np.arange(256) << 8).astype("u2")
    tifffile.imwrite("x.tif", picture, imagej=True, colormap=green)
    assert np.allclose(read("x.tif")[0, 0], picture / 255)
    restore("x.tif -o y.tif")
    with tifffile.TiffFile("y.tif") as result:
        assert np.array_equal(result.pages[0].colormap, green)
    tables = [np.outer(colour, range(256)).astype("u1") for colour in np.eye(3)]
    display = {"axes": "CYX", "mode": "composite", "LUTs": tables, "Ranges": (0.0, 1.0, 0.0, 2.0, 0.0, 3.0)}
    tifffile.imwrite("x.tif", stack("CYX"), imagej=True, byteorder=">", metadata=display)
    restore("x.tif -o y.tif")
    with tifffile.TiffFile("y.tif") as result:
        assert np.array_equal(result.imagej_metadata["LUTs"], tables)
        assert result.imagej_metadata["Ranges"] == display["Ranges"]


def test_scales_are_applied_and_no_data_is_masked():
    stored = np.arange(99, dtype="i2").reshape(9, 11)
    stored[2, 3] = -9999
    items = '<Item sample="0" role="scale">0.5</Item><Item sample="0" role="offset">10</Item>'
    tags = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True), (42113, "s", 0, "-9999", True)]
    tifffile.imwrite("x.tif", stored, metadata=None, extratags=tags)
    assert np.array_equal(read("x.tif")[0, 0], np.where(stored < 0, np.nan, 10 + 0.5 * stored), equal_nan=True)
    assert "no-data" in messages("convert", "x.tif", "--to", "npy", "-o", "x.npy")
    tifffile.imwrite("x.tif", stored.astype("u2"), imagej=True, metadata={"cf": 0, "c0": -32768.0, "c1": 1.0})
    assert np.array_equal(read("x.tif")[0, 0], stored.astype("u2") - 32768.0)


def test_a_fourth_plane_is_a_channel_or_gets_a_warning():
    array = noise(4, 9, 11).astype("f4")
    tifffile.imwrite("x.tif", array, photometric="rgb", planarconfig="separate", extrasamples=["unassalpha"])
    assert np.array_equal(read("x.tif")[0], array)
    tifffile.imwrite("x.tif", array.transpose(1, 2, 0), photometric="rgb", extrasamples=["unassalpha"])
    assert "alpha" in messages("convert", "x.tif", "--to", "npy", "-o", "x.npy")


@pytest.mark.parametrize("flag", ["", "--volume"])
@pytest.mark.parametrize(("flavour", "axes"), [("imagej", "TZCYX"), ("ome", "CTZYX"), ("plain", "ZCTYX")])
def test_a_result_has_the_axes_type_and_pixel_size_of_its_input(flavour, axes, flag):
    array = (30000 + 3000 * stack(axes)).astype("u2")
    metadata = {"axes": axes, "spacing": 0.5, "unit": "um"}
    metadata |= {"PhysicalSizeZ": 0.5, "PhysicalSizeZUnit": "µm"} if flavour == "ome" else {}
    options = {"imagej": True} if flavour == "imagej" else {"ome": flavour == "ome", "photometric": "minisblack"}
    tifffile.imwrite("x.tif", array, resolution=(4, 5), metadata=metadata, **options)
    restore(f"x.tif {flag} -o y.tif")
    with tifffile.TiffFile("y.tif") as result:
        series = result.series[0]
        assert (series.axes, series.dtype, result.pages[0].resolution) == (axes, array.dtype, (4, 5))
        assert np.corrcoef(series.asarray().ravel(), array.ravel())[0, 1] > 0.99
        assert flavour != "imagej" or result.imagej_metadata["spacing"] == 0.5
        assert flavour != "ome" or 'PhysicalSizeZ="0.5" PhysicalSizeZUnit="&#181;m"' in result.ome_metadata


def test_floats_keep_the_units_and_rounding_gets_a_warning():
    counts = np.random.default_rng(0).poisson(0.3, (48, 48)).astype("u2")
    tifffile.imwrite("x.tif", counts)
    line = ["denoise", "x.tif", "--noise", "poisson", "--device", "cpu"]
    assert "--output-type float32" in messages(*line, "-o", "y.tif")
    assert "rounding" not in messages(*line, "-o", "y.tif", "--output-type", "float32")
    result = tifffile.imread("y.tif")
    assert result.dtype == "f4" and result.mean() == pytest.approx(counts.mean(), rel=0.1)
    assert "cannot hold floats" in messages(*line, "-o", "y.png", "--output-type", "float32", status=1)
