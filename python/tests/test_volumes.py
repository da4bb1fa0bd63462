"""Compares NIfTI and MRC files, and unusual TIFF files, with what their own libraries read."""

from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from conftest import messages, noise, read, restore

AFFINE = np.array([[0, -1.5, 0, 20], [0.8, 0, 0, -7], [0, 0, -2.5, 3], [0, 0, 0, 1]])


def save_nifti(name, values, endianness="<"):
    image = nibabel.Nifti1Image(values, AFFINE, nibabel.Nifti1Header(endianness=endianness), dtype=values.dtype)
    image.set_qform(AFFINE, 1)
    image.header.set_slope_inter(0.5, -3)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    nibabel.save(image, name)
    return nibabel.load(name)


@pytest.mark.parametrize(
    ("name", "shape", "kind", "endianness"),
    [("x.nii", (9, 8, 7), "i2", ">"), ("x.nii.gz", (9, 8, 7, 2), "f4", "<"), ("x.nii", (9, 8), "i4", "<")],
)
def test_a_restored_nifti_has_the_geometry_type_and_scaling_of_its_input(name, shape, kind, endianness):
    given = save_nifti(name, (100 * noise(*shape)).astype(kind), endianness)
    assert np.allclose(read(name).squeeze(), given.get_fdata().T)
    restore(f"{name} -o y{name}")
    result = nibabel.load(f"y{name}")
    assert (result.shape, result.get_data_dtype()) == (shape, given.get_data_dtype())
    assert kind == "f4" or (result.dataobj.slope, result.dataobj.inter) == (0.5, -3)
    assert np.array_equal(result.affine, given.affine) and np.array_equal(result.get_qform(), given.get_qform())
    assert np.allclose(result.get_fdata(), given.get_fdata(), atol=0.01) and len(result.header.extensions) == 1


def test_a_resized_part_of_a_nifti_stays_in_its_place():
    save_nifti("x.nii", noise(12, 10, 9).astype("f4"))
    restore("x.nii --frames 2:8 --resize 5x6 -o y.nii")
    result = nibabel.load("y.nii")
    expected = AFFINE @ [[2, 0, 0, 0.5], [0, 2, 0, 0.5], [0, 0, 1, 2], [0, 0, 0, 1]]
    assert result.shape == (6, 5, 6) and np.allclose([result.get_sform(), result.get_qform()], expected, atol=1e-5)


@pytest.mark.parametrize(("kind", "is_stack"), [("f4", False), ("i2", True), ("i1", False), ("u2", False)])
def test_a_restored_mrc_has_the_geometry_and_type_of_its_input(kind, is_stack):
    values = (60 + 10 * noise(7, 8, 10)).astype(kind)
    with mrcfile.new("x.mrc", values) as file:
        file.set_image_stack() if is_stack else file.set_volume()
        file.voxel_size, file.header.origin = (1.5, 2.0, 2.5), (4, 5, 6)
    assert np.array_equal(read("x.mrc"), values[:, None] if is_stack else values[None, None])
    restore("x.mrc -o y.mrc")
    restore("x.mrc --resize 4x5 -o small.mrc")
    assert mrcfile.validate("y.mrc") and mrcfile.validate("small.mrc")
    with mrcfile.open("y.mrc") as file, mrcfile.open("small.mrc") as small:
        assert file.data.dtype == kind and np.allclose(file.data, values, atol=0.01)
        assert (file.voxel_size.item(), file.header.origin.item()) == ((1.5, 2.0, 2.5), (4, 5, 6))
        assert (small.voxel_size.item(), small.header.origin.item()) == ((3, 4, 2.5), (4.75, 6, 6))
        assert file.is_image_stack() == is_stack and small.data.shape == (7, 4, 5)


def test_a_truncated_volume_is_refused_and_a_folder_keeps_the_formats():
    Path("in").mkdir()
    save_nifti("in/a.nii.gz", noise(9, 8, 7).astype("f4"))
    mrcfile.write("in/b.mrc", noise(7, 8, 9).astype("f4"))
    for _ in range(2):
        restore("in -o out")
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.nii.gz", "b.mrc"]
    assert "name a folder" in messages("denoise", "in", "-o", "both.nii", status=1)
    for path in Path("in").iterdir():
        path.write_bytes(path.read_bytes()[:-20])
        messages("convert", path, "--to", "npy", "-o", "x.npy", status=1)


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "zlib", "rowsperstrip": 16}, {"tile": (2, 16, 16), "bigtiff": True}, {"tile": (16, 16)}],
)
def test_a_tiff_page_with_depth_is_a_volume(options):
    values = noise(5, 37, 40).astype("f4")
    tifffile.imwrite("x.tif", values, volumetric=True, photometric="minisblack", **options)
    assert np.array_equal(read("x.tif", "--volume")[0, 0], values)


@pytest.mark.parametrize("kind", ["i4", "u4", "i8", "u8"])
def test_wide_counts_keep_their_values_and_type(kind):
    counts = np.random.default_rng(0).integers(0, 2000, (9, 11)).astype(kind)
    tifffile.imwrite("x.tif", counts)
    restore("x.tif -o y.tif")
    assert np.array_equal(read("x.tif")[0, 0], counts) and np.array_equal(tifffile.imread("y.tif"), counts)
    assert tifffile.imread("y.tif").dtype == kind


def test_booleans_masks_and_float_maps_mean_what_their_writers_meant():
    values = noise(9, 11).astype("f4") * 50
    tifffile.imwrite("mask.tif", values > 0)
    with tifffile.TiffWriter("x.tif") as file:
        file.write(values, metadata=None)
        file.write(values > 0, subfiletype=4, photometric="mask", metadata=None)
    Path("x.pfm").write_bytes(b"Pf\n11 9\n-1.0\n" + values[::-1].tobytes())
    assert np.array_equal(read("mask.tif")[0, 0], values > 0) and np.array_equal(read("x.pfm")[0, 0], values)
    assert np.array_equal(read("x.tif")[0, 0], np.where(values > 0, values, np.nan), equal_nan=True)
