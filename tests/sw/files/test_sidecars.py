"""Files beside an image. What they say must come out in the tags of the TIFF that is written."""

import numpy as np
import pytest
import tifffile

from skycodec import files
from skycodec_model.scenes import scene

GRAY = scene(12, 16)
WORLD = "10\n0\n0\n-10\n500005.0\n4001915.0\n"
UTM = 'PROJCS["UTM 33N",GEOGCS["WGS 84",AUTHORITY["EPSG","4326"]],AUTHORITY["EPSG","32633"]]'
OWN = {"pixel_scale": [1.0, 1.0, 0.0], "tiepoints": [0.0, 0.0, 0.0, 7.0, 8.0, 0.0]}


@pytest.fixture
def through(tmp_path):
    def written(sidecars, name="a.tif", metadata=None):
        files.imwrite(tmp_path / name, GRAY, metadata)
        for sidecar, content in sidecars.items():
            (tmp_path / sidecar).write_bytes(content if isinstance(content, bytes) else content.encode())
        (frame,) = files.read_frames(tmp_path / name)
        files.imwrite(tmp_path / "out.tif", frame.image, frame.metadata)
        with tifffile.TiffFile(tmp_path / "out.tif") as opened:
            return {tag.name: tag.value for tag in opened.pages[0].tags} | (opened.geotiff_metadata or {})

    return written


@pytest.mark.parametrize(
    "name, sidecar, content",
    [
        ("a.tif", "a.tfw", WORLD),
        ("a.TIF", "a.TFW", "\N{BYTE ORDER MARK}" + WORLD.replace("\n", " \r\n\r\n")),
        ("a.png", "a.pgw", WORLD.replace(".", ",")),
        ("a.pgm", "a.wld", WORLD.encode("utf-16")),
    ],
)
def test_a_world_file_and_its_projection(through, name, sidecar, content):
    tags = through({sidecar: content, "a.prj": UTM}, name)
    assert (tags["ModelPixelScaleTag"], tags["ModelTiepointTag"]) == (
        (10, 10, 0),
        (0, 0, 0, 500000, 4001920, 0),
    )
    assert tags["ProjectedCSTypeGeoKey"] == 32633


def test_tags_beat_a_world_file_and_gdals_sidecar_beats_them(through, tmp_path):
    assert through({"a.tfw": WORLD}, metadata={"geotiff": OWN})["ModelTiepointTag"][3:5] == (7, 8)
    pam = """<PAMDataset><SRS>LOCAL_CS["site"]</SRS><GeoTransform>100, 2, 0.5, 900, 0.25, -2</GeoTransform>
      <PAMRasterBand band="1"><NoDataValue>3.00E+00</NoDataValue><Scale>0.25</Scale>
        <CategoryNames><Category>water</Category></CategoryNames></PAMRasterBand></PAMDataset>"""
    with pytest.warns(UserWarning, match="a.tif.aux.xml was there already"):
        tags = through({"a.tif.aux.xml": pam}, metadata={"geotiff": OWN})
        files.imwrite(tmp_path / "a.tif", GRAY)
    assert tags["ModelTransformationTag"][:8] == (2, 0.5, 0, 100, 0.25, -2, 0, 900)
    assert (tags["GDAL_NODATA"], "ModelTiepointTag" in tags) == ("3", False)
    assert '<Item name="SCALE" sample="0" role="scale">0.25<' in tags["GDAL_METADATA"]
    beside = (tmp_path / "out.tif.aux.xml").read_text()  # TIFF has no tags for these two.
    assert "<Category>water<" in beside and '<SRS>LOCAL_CS["site"]<' in beside


def test_rational_polynomials_in_either_spelling(through, tmp_path):
    terms = {"line": "LINE", "samp": "SAMP", "lat": "LAT", "long": "LONG", "height": "HEIGHT"}
    rpb, txt, numbers = "errBias = 0;\nerrRand = 1;\n", "ERR_BIAS: 0\nERR_RAND: 1\n", iter(range(2, 92))
    for kind, short in (("Offset", "OFF"), ("Scale", "SCALE")):
        for (term, name), number in zip(terms.items(), numbers, strict=False):
            rpb, txt = f"{rpb}{term}{kind} = {number};\n", f"{txt}{name}_{short}: +00{number}.0 pixels\n"
    for name in ("lineNum", "lineDen", "sampNum", "sampDen"):
        values = [str(next(numbers)) for _ in range(20)]
        rpb += f"{name}Coef = (\n" + ",\n".join(values) + ");\n"
        txt += "".join(
            f"{name[:4]}_{name[4:]}_COEFF_{n}: {value}\n".upper() for n, value in enumerate(values, 1)
        )
    assert list(through({"a.RPB": rpb})["RPCCoefficientTag"]) == list(range(92))
    assert list(through({"b_rpc.txt": txt}, "b.tif")["RPCCoefficientTag"]) == list(range(92))


def test_a_mask(through, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif.msk", (255 * np.tri(12, 16)).astype("u1"))
    with pytest.warns(UserWarning, match="there already"):
        through({})
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif", key=1), np.tri(12, 16))


@pytest.mark.parametrize(
    "sidecar, content, cause",
    [
        ("a.tfw", "1 0 0 -1 5", "5 numbers"),
        ("a.tfw", "1 0 0 -1 5 north", "'north' is not a number"),
        ("a.RPB", "lineOffset = 3;", "sampOffset"),
        ("a.tif.aux.xml", "<PAMDataset>", "no element found"),
        ("a.tif.aux.xml", "<a><GeoTransform>1, 2</GeoTransform></a>", "2 numbers, not 6"),
        ("a.tif.msk", "mask", "a.tif.msk"),
        ("a.tab", "!table", "the sidecar a.tab"),
    ],
)
def test_a_sidecar_that_is_not_kept_is_named(through, sidecar, content, cause):
    with pytest.warns(UserWarning, match=f"left out .*{cause}"):
        through({sidecar: content})
