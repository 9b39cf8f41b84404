"""Georeferencing under views, scaled floats, and metadata as untrusted input."""

import contextlib
import copy
import io
import json
import re
import warnings

import numpy as np
import pytest
import tifffile

from skycodec import Error, cli, files
from skycodec_model.header import View
from skycodec_model.scenes import scene

VIEW, SHAPE = View(2, (9, 5, 12, 12), (0,)), (20, 24, 1)
GRIDS = {
    "scale": {"pixel_scale": [30.0, 20.0, 0.0], "tiepoints": [2.0, 3.0, 0.0, 5000.0, 9000.0, 0.0]},
    "matrix": {"transformation": [30.0, 4, 0, 5000, 3, -20, 0, 9000, 0, 0, 0, 0, 0, 0, 0, 1]},
    "points": {"tiepoints": [0.0, 0, 0, 50, 90, 0, 24, 0, 0, 80, 95, 0, 0, 20, 0, 55, 40, 0]},
}


def ground(geo, column, row):
    """Where a pixel's centre lies, by the GeoTIFF standard."""
    i, j = np.array([column, row]) + (0.5 if geo["keys"][-1] == 1 else 0)
    if "transformation" in geo:
        return (np.reshape(geo["transformation"], (4, 4)) @ [i, j, 0, 1])[:2]
    points = np.reshape(geo["tiepoints"], (-1, 6))
    if "pixel_scale" in geo:
        return points[0, 3:5] + ([i, j] - points[0, :2]) * geo["pixel_scale"][:2] * [1, -1]
    return [i, j, 1] @ np.linalg.solve(np.c_[points[:, :2], np.ones(3)], points[:, 3:5])


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("raster_type", [1, 2])
@pytest.mark.parametrize("sampling, centre", [("point", 0), ("box", 1.5)])
def test_a_view_lies_on_the_same_ground(grid, raster_type, sampling, centre):
    before = {**GRIDS[grid], "keys": [1, 1, 0, 1, 1025, 0, 1, raster_type]}
    after = files.for_view({"geotiff": before}, VIEW, SHAPE, sampling=sampling)["geotiff"]
    for i, j in [(0, 0), (3, 1), (1, 2)]:
        np.testing.assert_allclose(
            ground(after, i, j), ground(before, 8 + 4 * i + centre, 4 + 4 * j + centre)
        )


def test_with_a_negative_scale_a_region_lands_where_gdal_draws_it():
    geo = {"pixel_scale": [10, -10, 0], "tiepoints": [0, 0, 0, 5000, 9000, 0]}
    after = files.for_view({"geotiff": geo}, View(0, (2, 3, 8, 8), (0,)), SHAPE, sampling="point")["geotiff"]
    assert after == {"pixel_scale": [10, 10, 0], "tiepoints": [0, 0, 0, 5020, 8970, 0]}


def test_rational_polynomials_and_band_items_follow():
    items = (
        '<Item name="STATISTICS_MEAN" sample="2">5</Item><Item sample="0">a</Item><Item sample="2">c</Item>'
    )
    geo = {"rpc": [0, 0, 10, 12, 0, 0, 0, 10, 12] + [0] * 83, "gdal": items}
    after = files.for_view({"geotiff": geo}, View(1, (4, 2, 8, 8), (2,)), (20, 24, 3), sampling="point")
    assert after["geotiff"]["rpc"][:9] == [0, 0, 4, 4, 0, 0, 0, 5, 6]
    assert after["geotiff"]["gdal"] == '<Item sample="0">c</Item>'


def test_geotiff_tags_survive(tmp_path):
    keys = (1, 1, 0, 3, 1026, 34737, 6, 0, 2057, 34736, 1, 0, 3072, 0, 1, 32617)
    tags = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 1e5 / 3, 2e6, 0)), (34735, "H", 16, keys)]
    tags += [(34736, "d", 1, 6378137.0), (34737, "s", 0, "UTM17|"), (42113, "s", 0, "9")]
    tifffile.imwrite(tmp_path / "a.tif", scene(4, 5), extratags=tags)
    (frame,) = files.read_frames(tmp_path / "a.tif")
    files.imwrite(tmp_path / "b.tif", frame.image, json.loads(json.dumps(frame.metadata)))
    with tifffile.TiffFile(tmp_path / "a.tif") as before, tifffile.TiffFile(tmp_path / "b.tif") as after:
        assert after.geotiff_metadata == before.geotiff_metadata
        assert (after.geotiff_metadata["GTCitationGeoKey"], after.pages[0].nodata) == ("UTM17", 9)


@pytest.mark.parametrize("options", [["--codec", "slcc"], ["--codec", "dct", "--step", "1"]])
def test_each_codecs_reduction_is_georeferenced_where_its_samples_lie(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    geo = {**GRIDS["scale"], "keys": [1, 1, 0, 1, 1025, 0, 1, 1]}
    # Each pixel holds the sum of its own ground coordinates.
    sums = [[ground(geo, column, row).sum() for column in range(64)] for row in range(48)]
    files.imwrite("a.tif", np.array(sums, "u2"), {"geotiff": geo})
    assert cli.main(["encode", "a.tif", "a.sky", *options]) == 0
    assert cli.main(["decode", "a.sky", "b.tif", "--reduce", "2", "--region", "25,17,12,8"]) == 0
    (frame,) = files.read_frames("b.tif")
    for row, column in np.ndindex(frame.image.shape):
        assert abs(frame.image[row, column] - ground(frame.metadata["geotiff"], column, row).sum()) <= 2


def floats():
    image = (scene(20, 24) / 700 - 40).astype("f4")
    image[4, 8], image[8, 12], image[0, 0], image[12, 16:] = np.nan, np.inf, -np.inf, np.finfo("f4").min
    return image


def test_floats_need_a_scale_which_is_undone(tmp_path):
    files.imwrite(tmp_path / "a.tif", floats(), {"nodata": "-3.4028234663852886e+38"})
    with pytest.raises(Error, match=r"float32.*--scale 1000"):
        files.imread(tmp_path / "a.tif")
    (frame,) = files.read_frames(tmp_path / "a.tif", scale=100)
    assert (frame.image.dtype, frame.image[1, 1]) == (np.int16, round(floats()[1, 1] * 100))
    metadata = json.loads(json.dumps(frame.metadata, allow_nan=False))
    np.testing.assert_allclose(
        files.restore(frame.image, metadata).image, floats(), atol=0.00501, strict=True
    )
    # Holes return exactly from a view, and when lossy coding has moved every sample.
    part = files.restore(
        frame.image[4::4, 8::4] + 1,
        files.for_view(metadata, View(2, (9, 5, 15, 15), (0,)), SHAPE, sampling="point"),
    )
    np.testing.assert_allclose(part.image, floats()[4::4, 8::4], atol=0.0151)


@pytest.mark.parametrize("unit, level", [(1e-17, 0), (1, 0), (1e12, 0), (1e-2, 3e3)])
def test_the_suggested_scale_fits_the_data(unit, level):
    image = level + unit * np.random.default_rng(0).normal(size=(64, 64))
    image[0, :3] = np.nan, -9999, level + 500 * unit
    file = io.BytesIO()
    files.imwrite(file, image, {"nodata": "-9999"}, format="tiff")
    with pytest.raises(Error, match="--scale") as refusal:
        files.imread(file.getvalue())
    scale = float(re.search(r"--scale (\S+)", str(refusal.value))[1])
    with warnings.catch_warnings(action="error"):
        (frame,) = files.read_frames(file.getvalue(), scale=scale)
    np.testing.assert_allclose(
        files.restore(frame.image, frame.metadata).image, image, rtol=0, atol=unit / 1000
    )
    with pytest.warns(UserWarning, match=re.escape(f"a scale of {scale:g} would fit")):
        files.imread(file.getvalue(), scale=0.5 / unit)


def test_the_command_suggests_the_scale_once(tmp_path, capsys):
    files.imwrite(tmp_path / "a.tif", floats()[:4] * np.float32(1e-9))
    assert cli.main(["encode", str(tmp_path / "a.tif"), str(tmp_path / "a.sky")]) == 1
    assert re.search(r"such as --scale 1e\+\d\d to keep", capsys.readouterr().err)


@pytest.mark.filterwarnings("error")
def test_classes_and_flat_pictures_are_not_flattened():
    for image in (np.eye(8), np.full((8, 8), 0.3), np.full((8, 8), np.nan)):
        files.to_integer(image, 1)


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf, "2", 1e300])
def test_bad_scales(scale):
    with pytest.raises(Error, match="scale"):
        files.to_integer(floats(), scale)


def test_the_users_own_keys_pass():
    metadata = {"flight": 0, "notes": {"wind": []}}
    assert (
        files.restore(scene(4, 4), files.for_view(metadata, VIEW, SHAPE, sampling="box")).metadata == metadata
    )


WHOLE = {
    "maxval": 65535,
    "nodata": "0",
    "tiff": {
        "photometric": "palette",
        "colormap": [1, 2, 3],
        "description": "a",
        "xmp": "b",
        "resolution": [3, 3, 2],
        "extra_samples": [],
        "max_sample": 9,
        "mask": "eJxjYAAAAAIAAQ==",
        "tags": {"50714": [3, [1]]},
        "exif": {"41486": [5, [1, 2]]},
        "gps": {},
        "text": {"a": "b"},
        "chunks": {},
        "stack": {"text": "ImageJ=1\nunit=m", "frames": 1, "shape": [4, 4]},
    },
    "geotiff": {
        **GRIDS["scale"],
        "keys": [1, 1, 0, 0],
        "ascii": "x|",
        "gdal": "<a/>",
        "doubles": [1.0],
        "wkt": "A[]",
        "pam": "<a/>",
    },
    "thermal": {"maker": "FLIR", "air": 1, "constants": {}, "segments": {"4": "AAAA"}},
    "fits": {
        "cards": ["CRPIX1  = 1"],
        "primary": ["A       = 1"],
        "axes": [1],
        "plane": 0,
        "before": [],
        "line": True,
        "scaling": [16, 1, 0],
    },
    "bayer": {"pattern": ["RG", "GB"], "black": [0], "planes": [8, 8]},
    "scale": {"factor": 2, "offset": 0, "dtype": "float32", "holes": [["nan", "AAAA"]]},
}
HOSTILE = [None, True, -1, 0, 10**400, 1e308, 1e-320, np.nan, "", "\ud800", "a\nb", {}, [], [[]], [1e308] * 3]
HOSTILE += [
    [2**40, 2**40],
    ["CRPIX1  = '"],
    ["CRPIX1  = 1E999"],
    ["A_999_9 = 1"],
    [1e-300, 1e-300, 1],
    [8, 1e-320, 0],
    [[["XTENSION= 'IMAGE'"], "z:"]],
    {"4": "d:eJxjAAAAAQAB"},
    {"text": '{"shape": [1]}'},
    *(
        {code: tag}
        for code in ("41486", "50714", "50717", "37500")
        for tag in ([5, [-1]], [2, "a"], [11, "AADAfw==", 9])
    ),
]


@pytest.mark.parametrize("section", WHOLE)
def test_hostile_metadata_gives_nothing_but_error(section):
    image, refused = scene(4, 4), 0
    keys = list(WHOLE[section]) if isinstance(WHOLE[section], dict) else []
    for key, value in ((key, value) for key in [None, *keys] for value in HOSTILE):
        metadata = {section: value if key is None else {**WHOLE[section], key: value}}
        untouched = copy.deepcopy(metadata)
        with warnings.catch_warnings(action="ignore"):
            with contextlib.suppress(Error):
                files.imwrite(io.BytesIO(), image, metadata, format="png")
            with contextlib.suppress(Error):
                files.restore(image, files.for_view(metadata, VIEW, SHAPE, sampling="box"))
            try:
                files.imwrite(
                    io.BytesIO(),
                    image,
                    metadata,
                    format={"fits": "fits", "maxval": "pnm"}.get(section, "tiff"),
                )
            except Error:
                refused += 1
        assert repr(metadata) == repr(untouched)
    assert refused
