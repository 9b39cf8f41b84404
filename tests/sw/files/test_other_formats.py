"""ENVI, SER, FLIR sequences, JPEG 2000 and packed raw, and the refusal of formats that are not read."""

import io
import math
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile

import skycodec
from skycodec import Error, files
from skycodec.cli import main
from skycodec.files import geotiff
from skycodec_model.header import View
from skycodec_model.scenes import scene

CUBE = np.stack([scene(37, 20, seed=seed) for seed in range(3)], axis=-1)
FRAMES = [scene(48, 64, seed=seed) for seed in range(3)]
HEADER = "ENVI\nsamples = 20\nlines = 37\nbands = 3\ndata type = 12\ninterleave = bip\nbyte order = 0\n"
RICH = """description = {A cube,
  bands = 7 at first}
map info = {UTM, 2, 3, 500010, 4000980, 10, 10, 33, South, WGS-84, units=Meters}
data ignore value = 6.5535e+04
wavelength units = Nanometers
wavelength = {450.5, 550,
 650}
band names = {blue, green, red}
data gain values = {0.5, 1, 2}
default bands = {3, 2, 1}
sensor type = Unknown
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cube(header=HEADER, data=None, encoding="utf-8"):
    Path("cube.hdr").write_bytes(header.encode(encoding))
    Path("cube.img").write_bytes(CUBE.astype("<u2").tobytes() if data is None else data)
    return "cube.img"


def images(source, **options):
    return [frame.image for frame in files.read_frames(source, **options)]


@pytest.mark.parametrize(("interleave", "axes"), [("bsq", (2, 0, 1)), ("bil", (0, 2, 1)), ("bip", (0, 1, 2))])
def test_envi_in_every_interleave_by_either_name(interleave, axes, monkeypatch):
    monkeypatch.setattr("skycodec.files.envi.block_lines", lambda *_: 1)
    header = HEADER.replace("bip", interleave.upper()).replace("order = 0", "order = 1\nheader offset = 3")
    cube(header, b"pad" + CUBE.transpose(axes).astype(">u2").tobytes())
    for name in ("cube.img", "cube.hdr"):
        np.testing.assert_array_equal(skycodec.imread(name), CUBE, strict=True)
    skycodec.imwrite(f"copy.{interleave}", CUBE)
    assert Path(f"copy.{interleave}").read_bytes() == CUBE.transpose(axes).astype("<u2").tobytes()
    np.testing.assert_array_equal(skycodec.imread("copy.hdr"), CUBE, strict=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_envi_header_as_windows_saves_it(encoding):
    header = f"{HEADER}; lines = 5\nWavelength  Units=µm\n".replace("samples", "  Samples\t").replace(
        "\n", "\r\n"
    )
    (frame,) = files.read_frames(cube(header, encoding=encoding))
    np.testing.assert_array_equal(frame.image, CUBE)
    assert geotiff.items(frame.metadata["geotiff"]["gdal"])[0].value == "µm"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("interleave = bip\n", "", "'interleave' must be"),
        ("lines = 37", "lines = 38", "cut short"),
        ("lines = 37", "lines = 1,037", "whole number"),
        ("bands = 3", "bands = 3\nbands = 2", "twice"),
        ("type = 12", "type = 6", "complex"),
        ("bands = 3", "bands = 3\nfwhm = {1, 2", "closing brace"),
        ("ENVI", "NROWS 37", "cube.hdr lies beside it"),
    ],
)
def test_a_bad_envi_header_is_refused_without_advice_to_read_it_raw(old, new, cause):
    with pytest.raises(Error, match=cause) as refusal:
        skycodec.imread(cube(HEADER.replace(old, new)))
    assert "raw=" not in str(refusal.value)


@pytest.mark.filterwarnings("error")
def test_envi_fields_survive_tiff_and_follow_a_view():
    (frame,) = files.read_frames(cube(HEADER + RICH))
    assert frame.metadata["nodata"] == "65535"
    assert geotiff.transform(frame.metadata["geotiff"]) == [500000, 10, 0, 4001000, 0, -10]
    skycodec.imwrite("between.tif", frame.image, frame.metadata)
    (frame,) = files.read_frames("between.tif")
    view = View(0, (4, 2, 10, 10), (2, 0))
    metadata = files.for_view(frame.metadata, view, CUBE.shape, sampling="point")
    skycodec.imwrite("crop.hdr", CUBE[2:12, 4:14, [2, 0]], metadata)
    lines = Path("crop.hdr").read_text().splitlines()
    assert {
        "bands = 2",
        "wavelength = {650, 450.5}",
        "wavelength units = Nanometers",
        "band names = {red, blue}",
        "data gain values = {2, 0.5}",
        "data ignore value = 65535",
        "sensor type = Unknown",
        "map info = {UTM, 1, 1, 500040.0, 4000980.0, 10.0, 10.0, 33, South, WGS-84}",
    } <= set(lines)
    np.testing.assert_array_equal(skycodec.imread("crop.img"), CUBE[2:12, 4:14, [2, 0]])


def test_a_rotated_envi_grid_is_where_gdal_puts_it_and_a_sheared_one_is_named():
    (frame,) = files.read_frames(cube(HEADER + "map info = {Arbitrary, 1, 1, 100, 200, 2, 2, rotation=30}\n"))
    terms = [100, math.sqrt(3), 1, 200, 1, -math.sqrt(3)]
    assert geotiff.transform(frame.metadata["geotiff"]) == pytest.approx(terms)
    skycodec.imwrite("copy.img", CUBE, frame.metadata)
    assert geotiff.transform(next(files.read_frames("copy.img")).metadata["geotiff"]) == pytest.approx(terms)
    with pytest.warns(UserWarning, match="sheared"):
        skycodec.imwrite("copy.img", CUBE, {"geotiff": geotiff.with_transform({}, [0, 1, 1, 0, 0, -1])})


def test_a_folder_takes_each_cube_once(capsys):
    Path("in").mkdir()
    skycodec.imwrite("in/cube.dat", CUBE)
    Path("in/cube.txt").write_text("notes")
    assert main(["encode", "in", "out", "--engine", "model"]) == 0
    assert [path.name for path in Path("out").iterdir()] == ["cube.sky"]
    assert main(["decode", "out", "back", "--format", "envi", "--engine", "model"]) == 0
    np.testing.assert_array_equal(skycodec.imread("back/cube.hdr"), CUBE)


def ser(frames, order="<", flag=0, colour=0, stamps=()):
    height, width = frames[0].shape[:2]
    head = struct.pack("<14s7I", b"LUCAM-RECORDER", 0, colour, flag, width, height, 16, len(frames))
    head += struct.pack("<40s40s40s16x", b"", b"ASI290", b"")
    return head + np.array(frames).astype(f"{order}u2").tobytes() + np.array(stamps, "<i8").tobytes()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("flag", [0, 1])
def test_ser_whichever_way_its_byte_order_flag_is_meant(order, flag):
    np.testing.assert_array_equal(images(ser(FRAMES, order, flag)), FRAMES)


def test_ser_colours_and_times():
    np.testing.assert_array_equal(images(ser([CUBE[..., ::-1]], colour=101)), [CUBE])
    unix_epoch = 621355968 * 10**9
    _, second = files.read_frames(ser(FRAMES[:2], colour=9, stamps=[unix_epoch, unix_epoch + 612_500_000]))
    tags = second.metadata["tiff"]
    assert (tags["exif"]["36867"][1], tags["exif"]["37521"][1]) == ("1970:01:01 00:01:01", "2500000")
    assert (tags["model"], second.metadata["bayer"]["pattern"]) == ("ASI290", ["GR", "BG"])
    with pytest.raises(Error, match="promises 3 frames"):
        images(ser(FRAMES)[:-1])


def fff(counts, order):
    info = bytearray(0x310)
    struct.pack_into(f"{order}H30xf", info, 0, 2, 0.75)
    record = struct.pack(f"{order}HHH26x", 2, 64, 48) + counts.astype(f"{order}u2").tobytes()
    head = struct.pack(f"{order}4s16xIII32x", b"FFF", 100, 64, 2)
    head += struct.pack(f"{order}HH8xII12x", 0x20, 1, 128, len(info))
    return (
        head
        + struct.pack(f"{order}HH8xII12x", 1, 1 + (order == "<"), 128 + len(info), len(record))
        + info
        + record
    )


@pytest.mark.parametrize("order", "<>")
def test_a_flir_sequence_gives_every_frame_or_is_refused(order):
    parts = [fff(counts, order) for counts in FRAMES]
    frames = list(files.read_frames(b"\0\0pad".join(parts)))
    np.testing.assert_array_equal([frame.image for frame in frames], FRAMES)
    assert [frame.metadata["thermal"]["emissivity"] for frame in frames] == [0.75] * 3
    for data in (
        parts[0] + parts[1][:-1],
        parts[0] + parts[1][:30],
        parts[0] + b"X" + parts[1][1:] + parts[2],
    ):
        with pytest.raises(Error, match=r"cut short|no frame begins"):
            images(data)


@pytest.mark.parametrize("form", ["jp2", "j2k"])
@pytest.mark.parametrize("image", [FRAMES[0] >> 4, CUBE >> 4, (FRAMES[0] >> 4).astype(np.int16) - 2048])
def test_jpeg_2000(image, form):
    data = imagecodecs.jpeg2k_encode(image, 0, codecformat=form, reversible=True, bitspersample=12)
    (frame,) = files.read_frames(data)
    np.testing.assert_array_equal(frame.image, image, strict=True)
    assert frame.bits == 12
    with pytest.raises(Error, match="cut short"):
        images(data[:-50])


def test_jpeg_2000_keeps_its_georeferencing_and_names_what_it_drops():
    def box(kind, content):
        return struct.pack(">I4s", 8 + len(content), kind) + content

    tiff = io.BytesIO()
    tags = [(33550, 12, 3, (10, 10, 0)), (33922, 12, 6, (0, 0, 0, 500, 900, 0))]
    tifffile.imwrite(tiff, np.zeros((1, 1), np.uint8), extratags=tags)
    data = imagecodecs.jpeg2k_encode(FRAMES[0], 0, codecformat="jp2", reversible=True)
    data += box(b"uuid", bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03") + tiff.getvalue()) + box(
        b"xml ", b"<a/>"
    )
    with pytest.warns(UserWarning, match="left out its box 'xml '"):
        (frame,) = files.read_frames(data)
    assert geotiff.transform(frame.metadata["geotiff"]) == [500, 10, 0, 900, 0, -10]


@pytest.mark.parametrize(
    ("bits", "packed", "samples"),
    [
        (10, [0x80, 0x40, 0x00, 0xFF, 0b11_00_10_01], [0x201, 0x102, 0x000, 0x3FF]),
        (12, [0xAB, 0x12, 0x3C, 0x00, 0xFF, 0xF0], [0xABC, 0x123, 0x000, 0xFFF]),
        (
            14,
            [0x80, 0x40, 0x00, 0xFF, 0b10_000001, 0b0011_0000, 0b111111_00],
            [0x2001, 0x1002, 0x0003, 0x3FFF],
        ),
    ],
)
def test_mipi_packing_with_padded_rows(bits, packed, samples):
    layout = files.RawLayout(3, 2, bits=bits, packing="mipi", stride=16)
    assert np.array(images(bytes(packed).ljust(16) * 4, raw=layout)).tolist() == [[samples[:3]] * 2] * 2


def test_packed_samples_are_not_silently_taken_for_words(capsys):
    samples = np.array([scene(48, 64, seed=seed) >> 6 for seed in range(8)])
    groups = samples.reshape(-1, 4)
    low = ((groups & 3) << np.arange(0, 8, 2)).sum(axis=1)
    np.column_stack([groups >> 2, low]).astype(np.uint8).tofile("dump.raw")
    with pytest.warns(UserWarning, match="MIPI RAW10"):
        images("dump.raw", raw=files.RawLayout(64, 48))
    options = "--raw 64x48 --raw-bits 10 --raw-packing mipi --raw-bayer GRBG"
    assert main(f"encode dump.raw dump.sky {options}".split()) == 0
    np.testing.assert_array_equal(list(skycodec.decode_sequence(Path("dump.sky").read_bytes())), samples)


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (b"NITF02.10", "NITF"),
        (b"Object = IsisCube\n", "ISIS"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"PK\3\4", "ZIP"),
        (b"time,height\n0,12\n", "text"),
    ],
)
def test_other_formats_are_refused_by_name(head, name):
    with pytest.raises(Error, match=name) as refusal:
        skycodec.imread(head)
    assert "raw=" not in str(refusal.value)
    with pytest.raises(Error, match="a skycodec stream"):
        skycodec.imread(skycodec.encode(np.zeros((1, 1), np.uint8), engine="model"))
