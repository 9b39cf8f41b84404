"""Radiometric JPEG and camera raw, in files built here."""

import base64
import io
import json
import struct
import zlib
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from skycodec import Error, cli, files
from skycodec.files import masks
from skycodec_model.header import View
from skycodec_model.scenes import scene
from tools.round_trips import cameras

COUNTS = scene(48, 64, bits=14)
PREVIEW = imagecodecs.jpeg8_encode(scene(48, 64, 3, bits=8))


def jpeg(*segments):
    parts = (struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload for marker, payload in segments)
    return PREVIEW[:2] + b"".join(parts) + PREVIEW[2:]


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def flir_segments(header_order, order, subtype, body, kind=1):
    counts = struct.pack(f"{order}HHH26x", 2, 64, 48) + body
    info = bytearray(0x310)
    struct.pack_into(f"{order}H30xf", info, 0, 2, 0.75)
    fff = struct.pack(f"{header_order}4s16xIII32x", b"FFF", 100, 64, 2)
    fff += struct.pack(f"{header_order}HH8xII12x", 0x20, 1, 128, len(info))
    fff += struct.pack(f"{header_order}HH8xII12x", kind, subtype, 128 + len(info), len(counts))
    parts = pieces(fff + info + counts, 2000)
    return [(0xE1, b"FLIR\0\1" + bytes([n, len(parts) - 1]) + part) for n, part in enumerate(parts)]


@pytest.mark.parametrize("header_order", "<>")
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("storage", ["plain", "png", "swapped png"])
def test_flir_in_every_byte_order(header_order, order, storage):
    if storage == "plain":
        subtype, body = 1 + (order == "<"), COUNTS.astype(f"{order}u2").tobytes()
    else:
        subtype, body = 3, imagecodecs.png_encode(COUNTS if storage == "png" else COUNTS.byteswap())
    (frame,) = files.read_frames(jpeg(*flir_segments(header_order, order, subtype, body)))
    np.testing.assert_array_equal(frame.image, COUNTS, strict=True)
    assert frame.metadata["thermal"]["emissivity"] == 0.75


def test_damaged_flir_data_never_gives_the_preview():
    body = COUNTS.tobytes()
    for segments, cause in [
        (flir_segments(">", "<", 2, body)[1:], "3 of 4 segments"),
        (flir_segments(">", "<", 2, body[:-2]), "not 64x48"),
        (flir_segments(">", "<", 2, body, kind=14), "without sensor counts"),
    ]:
        with pytest.raises(Error, match=cause):
            files.imread(jpeg(*segments))


def dji(data):
    return jpeg((0xE1, b"Exif\0\0DJI\0"), *((0xE3, part) for part in pieces(data, 65532)))


@pytest.mark.parametrize("shape", [(48, 64), (24, 32), (512, 640)])
def test_dji_counts_whatever_the_size_of_the_preview(shape):
    counts = scene(*shape, content="noise")
    np.testing.assert_array_equal(files.imread(dji(counts.astype("<u2").tobytes())), counts, strict=True)


def tags_of(image, metadata):
    """What tifffile finds in the TIFF that is written after the metadata has been through JSON."""
    file = io.BytesIO()
    files.imwrite(file, image, json.loads(json.dumps(metadata)), format="tiff")
    with tifffile.TiffFile(io.BytesIO(file.getvalue())) as opened:
        return {tag.name: tag.value for tag in opened.pages[0].tags}


def properties(xmp):
    return {element.tag.partition("}")[2]: element.text for element in ElementTree.fromstring(xmp).iter()}


def flight():
    """EXIF as Pillow writes it, and XMP."""
    exif = Image.Exif()
    exif.update({271: "DJI", 270: "default"})
    exif[34665] = {36867: "2020:01:02 03:04:05", 37386: 13.5, 40962: 160, 41486: 100.0}
    exif[34853] = {1: "S", 2: (10.0, 30.0, 44.25)}
    xmp = (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description rdf:about="DJI" xmlns:d="urn:d"><d:Yaw>12.5</d:Yaw></rdf:Description></rdf:RDF></x:xmpmeta>'
    )
    return (1, exif.tobytes()), (1, b"http://ns.adobe.com/xap/1.0/\0" + xmp.encode())


def test_a_dji_picture_keeps_its_place_and_calibration_in_few_bytes():
    counts = cameras.COUNTS[::2, ::2]
    data = cameras.jpeg(*flight(), (3, counts.tobytes()), (4, cameras.dji_parameters()), (5, cameras.CURVE))
    (frame,) = files.read_frames(data)
    assert len(json.dumps(frame.metadata)) < len(cameras.CURVE) / 8
    tags = tags_of(frame.image, frame.metadata)
    assert tags["GPSTag"] == {"GPSLatitudeRef": "S", "GPSLatitude": (10, 1, 30, 1, 177, 4)}
    # The counts are half as wide as the preview that the tags were written for.
    assert list(tags["ExifTag"].values()) == ["2020:01:02 03:04:05", 13.5, 80, (50, 1)]
    found = properties(tags["XMP"])
    assert (found["Yaw"], found["K1"], found["Emissivity"]) == ("12.5", "-185.5", "7")
    assert base64.b64decode(found["ThermalCalibration"]) == cameras.CURVE
    (bare,) = files.read_frames(data, tags=False)
    assert not {"gps", "xmp", "segments"} & {*bare.metadata["tiff"], *bare.metadata["thermal"]}


def test_tags_that_crowd_out_the_picture_are_named_with_their_flag(tmp_path, capsys):
    (tmp_path / "a.jpg").write_bytes(
        cameras.jpeg(*flight(), (3, cameras.COUNTS.tobytes()), (5, cameras.CURVE))
    )
    command = ["encode", str(tmp_path / "a.jpg"), str(tmp_path / "a.sky"), "--bpp", "1"]
    assert (cli.main(command), "--no-tags leaves" in capsys.readouterr().err) == (0, True)
    assert (cli.main([*command, "--no-tags"]), "warning" in capsys.readouterr().err) == (0, False)


@pytest.mark.parametrize("cut", [0, 2])
def test_the_xt_s_has_its_counts_in_app4_and_no_end_marker(cut):
    data = cameras.jpeg(*flight(), (3, cameras.CURVE), (4, cameras.COUNTS.tobytes()))
    (frame,) = files.read_frames(data[: len(data) - cut])
    np.testing.assert_array_equal(frame.image, cameras.COUNTS)
    assert list(frame.metadata["thermal"]["segments"]) == ["3"]


def test_flirs_constants_are_written_under_their_usual_names(tmp_path):
    (frame,) = files.read_frames(cameras.jpeg((1, cameras.flir_exif()), (1, cameras.flir_segment())))
    tags = tags_of(frame.image, frame.metadata)
    found = properties(tags["XMP"])
    expected = {
        "PlanckO": "-5730",
        "AtmosphericTransX": "266.0",
        "IRWindowTemperature": "-17.15",
        "LensModel": "<at 170>",
    }
    assert {name: found[name] for name in expected} == expected
    assert '<Item name="PlanckR1" domain="FLIR">261.0<' in tags["GDAL_METADATA"]
    assert tags["ExifTag"]["DateTimeOriginal"] == "2020:01:02 03:04:05"
    files.imwrite(tmp_path / "a.tif", frame.image, frame.metadata)
    (again,) = files.read_frames(tmp_path / "a.tif")
    (pointer,) = struct.unpack_from("<I", tags["ExifTag"]["MakerNote"], 10)
    assert struct.unpack_from("<II", (tmp_path / "a.tif").read_bytes(), pointer) == (3105, 10)
    assert (again.metadata["thermal"], set(again.metadata)) == (
        frame.metadata["thermal"],
        {"thermal", "tiff"},
    )


def test_tags_go_through_png_and_their_loss_is_named(tmp_path):
    (frame,) = files.read_frames(cameras.jpeg(*flight()))
    files.imwrite(tmp_path / "a.png", frame.image, frame.metadata)
    with Image.open(tmp_path / "a.png") as opened:
        assert (opened.getexif().get_ifd(34853)[2], b"12.5" in opened.info["xmp"]) == ((10, 30, 44.25), True)
    assert next(files.read_frames(tmp_path / "a.png")).metadata == frame.metadata
    with pytest.warns(UserWarning, match="no place for the EXIF, GPS"):
        files.imwrite(tmp_path / "a.npy", frame.image, frame.metadata)
    with pytest.warns(UserWarning, match="still describes the whole picture"):
        files.for_view(frame.metadata, View(0, (8, 8, 8, 8), (0, 1, 2)), (128, 160, 3), sampling="box")


def test_damaged_exif_is_named_and_costs_no_picture():
    exif = flight()[0][1]
    for length in range(6, len(exif) - 8, 7):
        with pytest.warns(UserWarning, match="cut short or corrupt"):
            (frame,) = files.read_frames(cameras.jpeg((1, exif[:length])))
        assert frame.image.shape == (128, 160, 3)


def test_counts_that_cannot_be_read_are_not_passed_over():
    with pytest.raises(Error, match="100000 bytes of DJI counts"):
        files.imread(dji(bytes(100_000)))
    with pytest.warns(UserWarning, match="preview"):
        files.imread(jpeg((0xE3, bytes(60000)), (0xE3, bytes(60000))))


def test_an_ordinary_jpeg_is_its_picture():
    for data in (PREVIEW, dji(b"")):
        np.testing.assert_array_equal(files.imread(data), imagecodecs.jpeg8_decode(PREVIEW))
    with pytest.raises(Error, match="cut short"):
        files.imread(PREVIEW[:-40])
    (frame,) = files.read_frames(imagecodecs.jpeg8_encode(COUNTS >> 2, bitspersample=12))
    assert (frame.image.dtype, frame.bits) == (np.uint16, 12)


def test_the_mask_that_gdal_appends_to_a_jpeg():
    valid = np.tri(48, 64, dtype=bool)
    appended = zlib.compress(np.packbits(valid, bitorder="little")) + struct.pack("<I", len(PREVIEW))
    (frame,) = files.read_frames(PREVIEW + appended)
    np.testing.assert_array_equal(masks.unpack(frame.metadata["tiff"]["mask"], (48, 64)), ~valid)


def dng(mosaic, levels=((50714, "H", 1, 64),)):
    """As cameras write it: a preview first, and the mosaic in a nested directory."""
    file = io.BytesIO()
    sensor = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (1, 0, 2, 1)),
        *levels,
        (50717, "H", 1, 16383),
    ]
    with tifffile.TiffWriter(file) as out:
        identity = [(50706, "B", 4, (1, 4, 0, 0)), (271, "s", 0, "Test"), (272, "s", 0, "Camera")]
        out.write(scene(8, 8, 3, bits=8), subfiletype=1, subifds=1, extratags=identity, metadata=None)
        out.write(mosaic, photometric="cfa", subfiletype=0, extratags=sensor, metadata=None)
    return file.getvalue()


@pytest.mark.parametrize("shape", [(48, 64), (47, 63)])
def test_dng_is_coded_as_four_planes_and_restored(tmp_path, shape):
    mosaic = scene(*shape, bits=14)
    np.testing.assert_array_equal(files.imread(dng(mosaic)), mosaic, strict=True)
    (planes,) = (page.frame() for page in files.pages(dng(mosaic), planes=True))
    assert (planes.image.shape, planes.bits) == ((24, 32, 4), 14)
    np.testing.assert_array_equal(planes.image[:23, :31, 1], mosaic[0:46:2, 1:62:2])
    back = files.restore(planes.image, planes.metadata)
    np.testing.assert_array_equal(back.image, mosaic, strict=True)
    files.imwrite(tmp_path / "a.tif", back.image, back.metadata)
    (again,) = files.read_frames(tmp_path / "a.tif")
    levels = again.metadata["bayer"]
    assert (levels["pattern"], levels["black"], levels["white"]) == (["GR", "BG"], [64] * 4, 16383)
    with pytest.raises(Error, match="cut short"):
        files.imread(dng(mosaic)[:-100])


@pytest.mark.parametrize("top, left", [(0, 0), (1, 0), (2, 3), (1, 1)])
def test_black_levels_and_colours_count_from_the_active_area(tmp_path, top, left):
    levels = [
        (50713, "H", 2, (2, 2)),
        (50714, "H", 4, (10, 20, 30, 40)),
        (50829, "H", 4, (top, left, 46, 62)),
    ]
    (frame,) = files.read_frames(dng(COUNTS, levels))
    section = frame.metadata["bayer"]
    places = [(y % 2, x % 2) for y in (top, top + 1) for x in (left, left + 1)]
    assert [section["black"][2 * y + x] for y, x in places] == [10, 20, 30, 40]
    assert [section["pattern"][y][x] for y, x in places] == list("GRBG")
    # A region that begins at the active area is written with the file's own numbers.
    part = files.for_view(frame.metadata, View(0, (left, top, 8, 8), (0,)), (48, 64, 1), sampling="point")
    tags = tags_of(frame.image[:8, :8], part)
    assert (tags["BlackLevel"], tags["CFAPattern"], tags["Make"]) == ((10, 20, 30, 40), b"\1\0\2\1", "Test")
    assert "ActiveArea" not in tags


def test_a_floating_point_dng_needs_a_scale():
    data = dng(COUNTS.astype("f4") / 16384)
    with pytest.raises(Error, match="--scale"):
        files.imread(data)
    np.testing.assert_array_equal(files.imread(data, scale=16384), COUNTS)


def test_views_of_the_planes():
    mosaic = scene(47, 63)
    planes = files.to_planes(files.Frame(mosaic))

    def seen(view, image):
        return files.restore(
            image, files.for_view(planes.metadata, view, (24, 32, 4), sampling="point")
        ).image

    corner = seen(View(0, (30, 20, 2, 4), (0, 1, 2, 3)), planes.image[20:, 30:])
    np.testing.assert_array_equal(corner, mosaic[40:, 60:])
    assert seen(View(1, (0, 0, 32, 24), (0, 1, 2, 3)), planes.image[::2, ::2]).shape == (24, 32)
    assert seen(View(0, (0, 0, 32, 24), (1, 2)), planes.image[..., 1:3]).shape == (24, 32, 2)


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (3, 1)])
def test_the_smallest_mosaics(shape):
    planes = files.to_planes(files.Frame(scene(*shape)))
    np.testing.assert_array_equal(files.restore(planes.image, planes.metadata).image, scene(*shape))
