"""Streaming extraction against nilearn, against painted signals, and on damaged files."""

import gzip

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxconn.config.atlas import Atlas
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.inputs.images.read import outline
from fluxconn.inputs.source import Source
from fluxconn.signal.parcellate import volume_sums
from fluxconn.signal.parcellate.run import Recent, load_atlas, parcellate_together
from image_trees import (
    AFFINE,
    NAMES,
    TOY,
    VALUES,
    cortex,
    paint,
    parcellate,
    save_cifti,
    save_dlabel,
    save_volume,
    signals,
    toy_atlas,
    toy_data,
    write_text,
)


def series(path, atlas, **files):
    return parcellate(Source(RunId("01"), path, files=files), load_atlas(Atlas(**atlas)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dtype", [np.float32, np.int16])
@pytest.mark.parametrize(
    "affine", [AFFINE, np.array([[3.0, 0, 0, -21.5], [0, 3, 0, -19], [0, 0, 5, -15], [0, 0, 0, 1]])]
)
def test_equals_nilearns_masker_with_a_mask_on_any_grid(tmp_path, atlas, affine, dtype):
    from nilearn.maskers import NiftiLabelsMasker

    rng = np.random.default_rng(0)
    image = nib.Nifti1Image(rng.normal(1000, 50, (14, 12, 6, 9)), affine, dtype=dtype)
    image.to_filename(bold := tmp_path / "bold.nii.gz")
    mask = save_volume(tmp_path / "mask.nii.gz", (rng.random((14, 12, 6)) < 0.8).astype(np.uint8), affine)
    expected = NiftiLabelsMasker(atlas["image"], mask_img=mask, standardize=None).fit_transform(bold)
    np.testing.assert_allclose(series(bold, atlas, mask=mask).values, expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_spheres_equal_nilearns_and_may_overlap(tmp_path):
    from nilearn.maskers import NiftiSpheresMasker

    centres = {"a": (5, 1, -3), "b": (9, 2, -1), "edge": (-22, 0, 0), "away": (90, 0, 0)}
    bold = save_volume(tmp_path / "bold.nii", np.random.default_rng(0).normal(100, 5, (*TOY.shape, 8)))
    expected = NiftiSpheresMasker(
        list(centres.values())[:3], radius=7, allow_overlap=True, standardize=None
    ).fit_transform(bold)
    found = series(bold, {"spheres": centres, "radius": 7})
    np.testing.assert_allclose(found.values[:, :3], expected, rtol=1e-6)
    assert list(found.coverage[[0, 1, 3]]) == [1, 1, 0] and 0.5 < found.coverage[2] < 0.9
    assert np.isnan(found.values[:, 3]).all()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    order=st.permutations([0, 1, 2]),
    flips=st.lists(st.sampled_from([1, -1]), min_size=3, max_size=3),
    big=st.booleans(),
)
def test_orientation_and_byte_order_on_disk_do_not_matter(tmp_path_factory, order, flips, big):
    folder = tmp_path_factory.mktemp("turned")
    turned = nib.Nifti1Image(toy_data(5), AFFINE).as_reoriented(np.column_stack([order, flips]))
    header = nib.Nifti1Header(endianness=">" if big else "<")
    nib.Nifti1Image(np.asarray(turned.dataobj), turned.affine, header).to_filename(folder / "bold.nii")
    np.testing.assert_allclose(series(folder / "bold.nii", toy_atlas(folder)).values, signals(5, 4))


def test_label_values_are_not_positions_and_sides_come_out_right(atlas):
    regions = load_atlas(Atlas(**atlas)).regions
    assert list(regions["name"]) == NAMES and list(regions["hemisphere"]) == list("RRLL")
    assert list(regions["x"]) == [12, 12, -12, -12]
    unnamed = load_atlas(Atlas(image=atlas["image"])).regions
    assert list(unnamed["name"]) == ["3", "7", "40", "2001"] and list(unnamed["hemisphere"]) == list("RRLL")


def test_only_covered_voxels_are_averaged(tmp_path, atlas):
    data = toy_data(6)
    data[1, 5:9, 1:7] = 0
    data[1:3, 1:5, 1:7] = np.nan
    data[7, 5:9, 1:7] += 500
    data[7, 5:9, 1:7, 3] = np.nan
    mask = save_volume(tmp_path / "mask.nii.gz", (VALUES[3] != TOY).astype(np.uint8))
    found = series(save_volume(tmp_path / "bold.nii.gz", data), atlas, mask=mask)
    np.testing.assert_allclose(found.values[:, :3], signals(6, 4)[:, :3])
    assert np.isnan(found.values[:, 3]).all() and list(found.coverage) == [0.75, 0.5, 0.75, 0]


def test_zeros_survive_integer_scaling(tmp_path, atlas):
    data = toy_data(6)
    data[1, 5:9, 1:7], data[0, 0, 0] = 0, -37.3
    nib.Nifti1Image(data, AFFINE, dtype=np.int16).to_filename(tmp_path / "bold.nii.gz")
    found = series(tmp_path / "bold.nii.gz", atlas)
    np.testing.assert_allclose(found.values, signals(6, 4), atol=0.02)
    assert found.coverage[0] == 0.75


def test_a_parcel_that_vanishes_or_leaves_the_field_of_view_keeps_its_column(tmp_path):
    fine = np.kron(TOY, np.ones((2, 2, 2), np.int16))
    fine[1, 1, 1] = 5
    image = save_volume(tmp_path / "fine.nii.gz", fine, AFFINE @ np.diag([0.5, 0.5, 0.5, 1]))
    found = series(save_volume(tmp_path / "bold.nii", toy_data(6)[:, :7] + 1), {"image": image})
    np.testing.assert_allclose(np.delete(found.values, 1, axis=1), signals(6, 4) + 1)
    assert np.isnan(found.values[:, 1]).all()
    np.testing.assert_allclose(found.coverage, [3 / 8, 0, 1, 3 / 8, 1])


def test_cifti_is_aligned_by_structure_and_vertex(tmp_path):
    """The atlas has every vertex, left first; the data lack the medial wall and have the right first."""
    labels = np.r_[np.repeat([40, 2001], 10), np.repeat([3, 7], 10)]
    image = save_dlabel(
        tmp_path / "a.dlabel.nii",
        labels,
        cortex(range(20), range(20), 20),
        dict(zip(VALUES, NAMES, strict=True)),
    )
    both = cortex(range(3, 20), range(1, 18), 20)
    data = paint(np.r_[labels[21:38], labels[3:20]], VALUES, signals(6, 4))
    data[0], data[9, 2] = 0, np.nan
    bold = save_cifti(tmp_path / "b.dtseries.nii", data, both[17:] + both[:17])
    found = series(bold, {"image": image})
    np.testing.assert_allclose(found.values, signals(6, 4))
    np.testing.assert_allclose(found.coverage, [8 / 9, 7 / 8, 1, 1])
    assert outline(bold) == (6, 0.72)
    other = save_cifti(tmp_path / "c.dtseries.nii", data, cortex(range(17), range(17), 59))
    with pytest.raises(InputError, match=r"c\.dtseries\.nii: the data have 59 vertices .* atlas 20"):
        series(other, {"image": image})


def test_tissue_means_leave_out_the_rim_of_white_matter(tmp_path, atlas):
    classes = np.select([TOY == 3, TOY == 7, TOY == 40], [1008, 2, 4])
    data = toy_data(6)
    data[1, 1:5, 1:7] += 300
    found = series(
        save_volume(tmp_path / "bold.nii", data),
        atlas,
        tissues=save_volume(tmp_path / "wmparc.nii", classes.astype(np.int16)),
    )
    for column, name in enumerate(["gray_matter", "white_matter", "csf"]):
        np.testing.assert_allclose(found.means[name], signals(6, 4)[:, column])
    np.testing.assert_allclose(found.means["global_signal"], data[TOY > 0].mean(axis=0), rtol=1e-5)


def _cut(path, share):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


def _link_to_annex(path):
    path.unlink()
    path.symlink_to("../../.git/annex/objects/aa/bb/MD5E-s1--0.nii.gz")


@pytest.mark.parametrize("name", ["bold.nii.gz", "bold.nii", "bold.dtseries.nii"])
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: _cut(path, 0.9), "truncated"),
        (lambda path: _cut(path, 0.01), "truncated"),
        (lambda path: _cut(path, 0), "empty"),
        (lambda path: write_text(path, "/annex/objects/MD5E-s1--0.nii.gz\n"), "git-annex"),
        (_link_to_annex, "git-annex"),
        (lambda path: write_text(path, "<html>Access denied</html>" * 40), "damaged"),
    ],
)
def test_a_damaged_image_is_named_with_its_cause(tmp_path, name, damage, cause):
    path = tmp_path / name
    if "dtseries" in name:
        save_cifti(path, signals(40, 50), cortex(range(20), range(20), 20))
    else:
        save_volume(path, np.random.default_rng(0).random((*TOY.shape, 6)))
    assert outline(path)[0] in (6, 50)
    damage(path)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        outline(path)


def test_a_flipped_bit_is_caught_by_the_checksum(tmp_path, atlas):
    packed = bytearray(
        gzip.compress(save_volume(tmp_path / "bold.nii", toy_data(20)).read_bytes(), compresslevel=0)
    )
    packed[-100] ^= 1
    (tmp_path / "bold.nii.gz").write_bytes(packed)
    with pytest.raises(InputError, match=r"bold\.nii\.gz: the image is damaged"):
        series(tmp_path / "bold.nii.gz", atlas)


def test_gzip_in_several_members_is_whole(tmp_path, atlas):
    raw = save_volume(tmp_path / "bold.nii", toy_data(6)).read_bytes()
    (tmp_path / "bold.nii.gz").write_bytes(gzip.compress(raw[:5000]) + gzip.compress(raw[5000:]))
    assert outline(tmp_path / "bold.nii.gz") == (6, 2.0)
    np.testing.assert_allclose(series(tmp_path / "bold.nii.gz", atlas).values, signals(6, 4))


def test_images_that_cannot_be_a_run_or_an_atlas_are_refused(tmp_path, atlas):
    with pytest.raises(InputError, match=r"flat\.nii: the image is a single 3D volume"):
        outline(save_volume(tmp_path / "flat.nii", TOY))
    nib.Nifti1Image(toy_data(3), None).to_filename(tmp_path / "lost.nii")
    with pytest.raises(InputError, match="left cannot be told from right"):
        outline(tmp_path / "lost.nii")
    with pytest.raises(InputError, match=r"zero\.nii: has no signal"):
        series(save_volume(tmp_path / "zero.nii", 0 * toy_data(3)), atlas)
    with pytest.raises(InputError, match=r"smooth\.nii: has values that are not whole numbers"):
        load_atlas(Atlas(image=save_volume(tmp_path / "smooth.nii", TOY * 0.37)))
    header = nib.load(tmp_path / "zero.nii").header
    header.set_data_shape((30000, 30000, 30000, 5))
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(100))
    with pytest.raises(InputError, match="above the limit"):
        outline(tmp_path / "huge.nii")


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_overlapping_atlases_in_one_pass_equal_plain_means(tmp_path, monkeypatch, compiled, dtype):
    """With pieces that end anywhere, and voxels that are silent at first, or always, or NaN for a moment."""
    monkeypatch.setattr(volume_sums, "_PIECE", 101)
    monkeypatch.setattr(volume_sums, "_FEW_VALUES", 0 if compiled else np.inf)
    rng = np.random.default_rng(0)
    data = rng.normal(1000, 400, (*TOY.shape, 5)) * (rng.random((*TOY.shape, 5)) < 0.4)
    if dtype is np.float32:
        data[rng.random(data.shape) < 0.01] = np.nan
    nib.Nifti1Image(data, AFFINE, dtype=dtype).to_filename(path := tmp_path / "bold.nii.gz")
    stored = np.where(data == 0, 0, nib.load(path).get_fdata())
    mask = rng.random(TOY.shape) < 0.9
    covered = mask & np.isfinite(data).all(axis=3) & (data != 0).any(axis=3)
    source = Source(RunId("01"), path, files={"mask": save_volume(tmp_path / "m.nii", mask.astype("u1"))})
    labels = [rng.integers(size + 1, size=TOY.shape, dtype="i2") for size in (3, 7)]
    atlases = [
        load_atlas(Atlas(image=save_volume(tmp_path / f"{n}.nii", own))) for n, own in enumerate(labels)
    ]
    for own, found in zip(labels, parcellate_together([(source, a) for a in atlases], Recent()), strict=True):
        inside = [own == value for value in range(1, own.max() + 1)]
        np.testing.assert_allclose(found.values.T, [stored[covered & at].mean(axis=0) for at in inside])
        np.testing.assert_allclose(found.coverage, [covered[at].mean() for at in inside])
        np.testing.assert_allclose(found.means["global_signal"], stored[covered].mean(axis=0))
