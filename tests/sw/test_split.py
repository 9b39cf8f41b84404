import io
import re
import struct
import zlib
from dataclasses import replace
from types import SimpleNamespace

import av
import numpy as np
import pytest
from PIL import Image

import skycodec
from skycodec import DamageError, Error, metrics, split
from skycodec.cli import main
from skycodec.encoding.options import Options
from skycodec.encoding.plan import checked
from skycodec.split import search, streams
from skycodec.split.planes import Trials, separate
from skycodec.standard import h264, jpeg, png, video
from skycodec.stream import container, reader
from skycodec_model.scenes import scene

CODECS = ("split-jpeg", "split-x264")
IMAGE = scene(48, 64)
each_codec = pytest.mark.parametrize("codec", CODECS)


def error(image, data):
    return metrics.mse(image, skycodec.decode(data))


def qualities(data):
    return tuple(plane["quality"] for plane in skycodec.info(data)["parameters"]["planes"][:2])


def rewritten(data, change):
    """The file with other packets, and valid CRCs."""
    (frame,) = reader.read_frames(data)
    return container.write_frame(frame.header, change(frame.packets()))


@each_codec
@pytest.mark.parametrize(
    ("image", "bits"),
    [
        (scene(1, 1), None),
        (scene(17, 33, 3, content="noise"), None),
        (scene(9, 20, 5, bits=12, signed=True), 12),
        (scene(16, 16, bits=8)[..., None], None),
    ],
)
def test_no_rate_is_lossless(codec, image, bits):
    back = skycodec.decode(skycodec.encode(image, codec, bits=bits))
    assert back.dtype == image.dtype
    assert np.array_equal(back, image)


@each_codec
@pytest.mark.parametrize("bpp", [2, 5])
def test_every_search_keeps_to_the_rate_and_none_beats_the_full_one(codec, bpp):
    files = {name: skycodec.encode(IMAGE, codec, bpp=bpp, search=name) for name in search.SEARCHES}
    assert all(8 * len(data) <= bpp * IMAGE.size for data in files.values())
    assert error(IMAGE, files["full"]) == min(error(IMAGE, data) for data in files.values())
    assert metrics.psnr(IMAGE, skycodec.decode(files["full"])) > 40
    assert qualities(files["ladder"]) in search.LADDERS[codec]


@each_codec
@pytest.mark.parametrize("held", [2, 100])
def test_the_cross_terms_give_the_error_of_each_decoded_pair(codec, held, monkeypatch):
    image, header = checked(scene(24, 32, 2, bits=10, content="noise"), Options(codec=codec, bits=10))
    monkeypatch.setattr(search, "_HELD_SAMPLES", held * image.size)
    vpu = split.SoftwareJpeg() if codec == "split-jpeg" else split.SoftwareX264()
    planes = separate(image, header)
    msb, lsb = (Trials(plane, header, vpu, lsb=bool(index)) for index, plane in enumerate(planes))
    tried = [1, 20, 45]
    real = [[error(image, skycodec.encode(image, codec, bits=10, pair=(q, Q))) for Q in tried] for q in tried]
    assert search.squared_errors(msb, lsb, tried, tried) / image.size == pytest.approx(np.array(real))
    apart = [[256 * abs(msb.errors(q)).sum() + abs(lsb.errors(Q)).sum() for Q in tried] for q in tried]
    assert search.absolute_errors(msb, lsb, tried, tried).tolist() == apart


@each_codec
def test_ending_the_search_early_loses_nothing(codec, monkeypatch):
    data = skycodec.encode(IMAGE, codec, bpp=2.5)
    monkeypatch.setattr(search, "_BATCH", 100)
    assert skycodec.encode(IMAGE, codec, bpp=2.5) == data


def test_lossless_h264_is_tried_although_the_next_qualities_are_too_large():
    sizes = SimpleNamespace(
        lossless=lambda plane: bytes(5000), lossy=lambda plane, qp: bytes(900 if qp else 9)
    )
    image, header = checked(IMAGE, Options(codec="split-x264"))
    found = search.candidates(Trials(separate(image, header)[0], header, sizes, lsb=False), 500)
    assert found == [None, 0, 51, 50, 49, 48, 47]


def test_the_ladders_are_the_papers():
    jpeg_pairs, x264_pairs = search.LADDERS["split-jpeg"], search.LADDERS["split-x264"]
    assert [jpeg_pairs[i] for i in (0, 1, 80, 81, -1)] == [(100, 100), (100, 99), (100, 20), (95, 1), (1, 1)]
    assert [x264_pairs[i] for i in (0, 45, 46, 47, -1)] == [(0, 0), (0, 45), (0, 51), (1, 51), (51, 51)]


def test_h264_reaches_low_rates_on_noisy_low_bytes_by_zeroing_them():
    image = scene(96, 128, content="noise") & 0xFF | 0x1200
    data = skycodec.encode(image, "split-x264", bpp=0.3)
    assert qualities(data)[1] == 52
    assert not (skycodec.decode(data) & 0xFF).any()


def test_quality_1_zeroes_the_lsb_plane_and_the_shorter_stream_is_kept():
    image = np.repeat(scene(1, 64, content="noise"), 48, axis=0)  # PNG codes repeated lines for nothing.
    data = skycodec.encode(image, "split-jpeg", pair=(100, 1))
    assert skycodec.info(data)["parameters"]["planes"][0]["format"] == "png"
    assert np.array_equal(skycodec.decode(data), image & 0xFF00)


@pytest.mark.parametrize("preset", ["ultrafast", "veryslow"])
def test_x264_is_given_full_range(preset):
    plane = np.arange(256, dtype=np.uint8).repeat(4).reshape(32, 32)[:31, :29]
    assert np.array_equal(h264.decode(split.SoftwareX264(preset).lossy(plane, 0), 31, 29), plane)


@each_codec
@pytest.mark.parametrize("name", ["fast", "ladder"])
def test_an_impossible_rate_names_the_smallest_file(codec, name):
    options = {"search": name, "metadata": {"note": "counted too"}}
    with pytest.raises(Error, match="smallest file") as refusal:
        skycodec.encode(IMAGE, codec, bpp=0.01, **options)
    size, bpp = re.search(r"is (\d+) bytes \((.*) bpp", str(refusal.value)).groups()
    assert len(skycodec.encode(IMAGE, codec, bpp=float(bpp), **options)) == int(size)
    with pytest.raises(Error, match="smallest file"):
        skycodec.encode(IMAGE, codec, bpp=8 * (int(size) - 1) / IMAGE.size, **options)


@each_codec
def test_threads_do_not_change_the_bytes(codec):
    assert skycodec.encode(IMAGE, codec, bpp=4, threads=1) == skycodec.encode(IMAGE, codec, bpp=4, threads=3)


class BaselineVpu(split.SoftwareX264):
    """Like most hardware, it knows only 4:2:0."""

    def lossy(self, plane, quality):
        gray = np.full((len(plane) // 2, plane.shape[1] // 2), 128, np.uint8)
        options = {"profile": "baseline", "qp": str(max(quality, 1)), "preset": "ultrafast"}
        return video.encode([plane, gray, gray], "libx264", "yuv420p", options)


def test_a_users_vpu():
    image = scene(96, 128)
    data = skycodec.encode(image, "split-x264", bpp=5, search="ladder", vpu=BaselineVpu())
    assert skycodec.info(data)["parameters"]["planes"][1]["format"] == "h264"
    assert metrics.psnr(image, skycodec.decode(data)) > 50


@pytest.mark.parametrize(
    ("method", "fault", "message"),
    [
        ("lossy", lambda plane, quality: jpeg.encode(plane[:8], quality), "cannot be used"),
        ("lossless", lambda plane: png.encode(plane // 2), "does not decode to the plane"),
    ],
)
def test_a_faulty_vpu_is_caught(method, fault, message):
    vpu = split.SoftwareJpeg()
    setattr(vpu, method, fault)
    with pytest.raises(Error, match=message):
        skycodec.encode(IMAGE, "split-jpeg", pair=(100, 50) if method == "lossy" else None, vpu=vpu)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bpp": 2, "search": "best"}, "not 'best'"),
        ({"search": "fast"}, "needs bpp"),
        ({"preset": "veryslow"}, "is for split-x264"),
        ({"pair": (0, 50)}, "from 1 to 100"),
        ({"pair": (50, 50), "bpp": 2}, "not both"),
        ({"vpu": print}, "lossy and lossless"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(Error, match=message):
        skycodec.encode(IMAGE, "split-jpeg", **options)


@pytest.mark.parametrize(("codec", "pair"), [("split-jpeg", (100, 60)), ("split-x264", (20, 30))])
def test_other_decoders_open_the_planes(codec, pair, tmp_path):
    data = skycodec.encode(IMAGE, codec, pair=pair)
    (tmp_path / "in.sky").write_bytes(data)
    assert main(["planes", str(tmp_path / "in.sky"), "--out", str(tmp_path / "out")]) == 0

    def opened(name):
        (path,) = (tmp_path / "out").glob(f"band0-{name}.*")
        if path.suffix != ".h264":
            return np.array(Image.open(path), int)
        with av.open(str(path)) as file:
            return next(file.decode()).to_ndarray(format="gray").astype(int)

    assert np.array_equal(256 * opened("msb") + opened("lsb"), skycodec.decode(data))


def test_views_long_streams_and_salvage(monkeypatch):
    monkeypatch.setattr(streams, "MAX_PAYLOAD_BYTES", 100)
    image = scene(20, 30, 3)
    data = skycodec.encode(image, "split-jpeg")
    assert np.array_equal(skycodec.decode(data, region=(3, 4, 5, 6), components=[2]), image[4:10, 3:8, 2:])
    with pytest.raises(Error, match="one resolution"):
        skycodec.decode(data, reduce=1)
    cut = rewritten(data, lambda packets: packets[:-1])
    with pytest.raises(DamageError, match="LSB plane of band 2"):
        skycodec.decode(cut)
    with pytest.warns(skycodec.DamageWarning):
        back = skycodec.decode(cut, salvage=True)
    assert np.array_equal(back[..., :2], image[..., :2])
    assert np.array_equal(back[..., 2], image[..., 2] & 0xFF00 | 128)


def test_sizes_inside_streams_are_checked_before_any_library_sees_them(monkeypatch):
    plane = scene(48, 64, bits=8)
    huge_png = bytearray(png.encode(plane))
    huge_png[16:24] = struct.pack(">II", 900_000, 900_000)
    huge_png[29:33] = struct.pack(">I", zlib.crc32(huge_png[12:29]))
    huge_jpeg = jpeg.encode(plane, 50).replace(struct.pack(">BHH", 8, 48, 64), b"\x08" + b"\xfd" * 4)
    progressive = io.BytesIO()
    Image.fromarray(plane).save(progressive, "JPEG", progressive=True)
    cases = [
        (lambda: png.decode(bytes(huge_png), 48, 64), "not 8-bit gray of 64x48"),
        (lambda: jpeg.decode(huge_jpeg, (48, 64)), "not 8-bit of 64x48"),
        (lambda: jpeg.decode(progressive.getvalue(), (48, 64)), "not sequential"),
        (lambda: h264.decode(h264.encode(plane, 30, "ultrafast"), 16, 16), "4x3 macroblocks"),
        (lambda: h264.decode(h264.encode(plane, 30, "ultrafast") * 2, 48, 64), "not one intra picture"),
    ]
    for target in ("imagecodecs.png_decode", "imagecodecs.jpeg8_decode", "skycodec.standard.video.decode"):
        monkeypatch.setattr(target, None)
    for decode, message in cases:
        with pytest.raises(DamageError, match=message):
            decode()


@pytest.mark.parametrize(
    ("codec", "pair"), [("split-jpeg", None), ("split-jpeg", (30, 30)), ("split-x264", (30, 30))]
)
def test_mutated_streams_with_valid_crcs_give_a_picture_or_an_error(codec, pair):
    data, rng, refused = skycodec.encode(IMAGE, codec, pair=pair), np.random.RandomState(0), 0

    def mutate(packets):
        payload = bytearray(packets[1].payload)
        payload[rng.randint(rng.choice([48, len(payload)]))] ^= 1 << rng.randint(8)
        return [packets[0], replace(packets[1], payload=bytes(payload))]

    for _ in range(200):
        try:
            assert skycodec.decode(rewritten(data, mutate)).shape == IMAGE.shape
        except DamageError:
            refused += 1
    assert refused > 20
