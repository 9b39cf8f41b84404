"""What is no measurement comes back exactly, and does not spoil what is."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import skycodec
from skycodec import DamageError, DamageWarning, Error, files
from skycodec.cli import main
from skycodec.files import masks
from skycodec_model.header import Kind
from skycodec_model.scenes import scene

NODATA = 65535
TERRAIN = scene(150, 136) // 16 + 300
_Y, _X = np.indices(TERRAIN.shape)
HOLES = (_X + _Y < 70) | ((_X - 80) ** 2 + (_Y - 90) ** 2 < 900) | ((_X == 20) & (_Y == 120))
DEM = np.where(HOLES, NODATA, TERRAIN).astype(np.uint16)
CLASSES = (TERRAIN // 300 * 37 % 11 * 20).astype(np.uint16)
PALETTE = {"tiff": {"photometric": "palette", "colormap": [0] * 768}}
LOSSY = [
    {"bpp": 1},
    {"step": 20},
    {"psnr": 70},
    {"bpp": 1, "rate_control": "zones"},
    {"step": 20, "profile": "paper"},
    {"codec": "dct", "bpp": 1.5},
    {"codec": "split-jpeg", "bpp": 3},
    {"codec": "twolayer", "bpp": 3},
]


def rms(image, where):
    return np.sqrt(np.mean((image.astype(float) - TERRAIN)[where] ** 2))


@pytest.mark.parametrize("options", LOSSY, ids=str)
def test_nodata_is_exact_and_its_neighbours_are_no_worse_than_without_it(options):
    data = skycodec.encode(DEM, nodata=NODATA, **options)
    (frame,) = skycodec.decode_frames(data)
    np.testing.assert_array_equal(frame.image == NODATA, HOLES)
    assert frame.metadata == {"nodata": "65535"}
    rim = ~HOLES & (np.roll(HOLES, 2, 0) | np.roll(HOLES, -2, 1))
    assert rms(frame.image, rim) < 1.5 * rms(skycodec.decode(skycodec.encode(TERRAIN, **options)), rim)
    if "bpp" in options and "rate_control" not in options:
        assert 8 * len(data) <= options["bpp"] * DEM.size
    if "psnr" in options:
        assert 20 * np.log10(65535 / rms(frame.image, ~HOLES)) >= options["psnr"]


@pytest.mark.parametrize("nodata", [0, 1500, NODATA])
def test_no_measurement_turns_into_nodata(nodata):
    image = np.clip(TERRAIN.astype(int) - int(np.median(TERRAIN)) + nodata, 1, NODATA - 1).astype(np.uint16)
    image[image == nodata] += 1
    assert nodata in skycodec.decode(skycodec.encode(image, step=40))
    assert nodata not in skycodec.decode(skycodec.encode(image, step=40, nodata=nodata))


@pytest.mark.parametrize("nodata", [NODATA, 1500])
def test_max_error_holds_beside_nodata(nodata):
    image = np.where(HOLES, nodata, TERRAIN).astype(np.uint16)
    for bound in (1, 2, 3):
        back = skycodec.decode(skycodec.encode(image, max_error=bound, nodata=nodata))
        np.testing.assert_array_equal(back == nodata, image == nodata)
        assert np.abs(back.astype(int) - image).max() == bound


@pytest.mark.parametrize(
    "options", [{}, {"step": 4}, {"codec": "dct"}, {"lossless": True, "bpp": 1}], ids=str
)
def test_views_and_cuts_invent_nothing(options):
    data = skycodec.encode(DEM, nodata=NODATA, **options)
    for reduce, (x, y, width, height) in itertools.product((0, 1, 3), [(0, 0, 136, 150), (40, 64, 77, 51)]):
        view = {"reduce": reduce, "region": (x, y, width, height)}
        back = skycodec.decode(data, **view)
        holes = HOLES[y : y + height : 1 << reduce, x : x + width : 1 << reduce]
        np.testing.assert_array_equal(back == NODATA, holes)
        assert 0.75 * TERRAIN.min() < back[~holes].min() <= back[~holes].max() < 1.25 * TERRAIN.max()
        np.testing.assert_array_equal(skycodec.decode(skycodec.extract(data, **view)), back)


def test_a_lossless_file_is_exact_and_no_larger_and_nodata_may_lie_outside_its_bits():
    image = np.where(HOLES, NODATA, TERRAIN // 4 * 4).astype(np.uint16)
    data = skycodec.encode(image, nodata=NODATA, bits=13)
    np.testing.assert_array_equal(skycodec.decode(data), image, strict=True)
    assert len(data) < 0.9 * len(skycodec.encode(image))


def test_a_lossless_file_of_version_1_is_reduced_without_inventing_values():
    data = skycodec.encode(DEM, nodata=NODATA, version=1)
    half = skycodec.decode(data, reduce=1)
    np.testing.assert_array_equal(half == NODATA, HOLES[::2, ::2])
    assert half[half != NODATA].max() < 1.25 * TERRAIN.max()
    np.testing.assert_array_equal(skycodec.decode(data, reduce=1, region=(112, 80, 24, 20)), half[40:50, 56:])
    np.testing.assert_array_equal(
        half[:9, 60:], skycodec.decode(skycodec.encode(DEM, version=1), reduce=1)[:9, 60:]
    )
    with pytest.warns(UserWarning, match="version 1"):
        skycodec.extract(data, reduce=1)
    classes = skycodec.encode(CLASSES, metadata=PALETTE, version=1)
    np.testing.assert_array_equal(skycodec.decode(classes, reduce=2), CLASSES[::4, ::4])
    with pytest.warns(UserWarning, match="does not keep the nodata value"):
        skycodec.encode(DEM, nodata=NODATA, version=1, step=9)


@pytest.mark.parametrize("options", [{}, {"step": 20}, {"bpp": 2}, {"codec": "dct"}], ids=str)
@pytest.mark.parametrize(
    "marks",
    [{"labels": "all"}, {"metadata": PALETTE}, {"metadata": {"fits": {"cards": ["EXTNAME = 'DQ      '"]}}}],
)
def test_classes_and_flags_are_exact_at_every_size(marks, options):
    data = skycodec.encode(CLASSES, **marks, **options)
    for reduce in (0, 2):
        np.testing.assert_array_equal(
            skycodec.decode(data, reduce=reduce), CLASSES[:: 1 << reduce, :: 1 << reduce]
        )


def test_one_band_of_flags_among_measurements():
    image = np.dstack([TERRAIN, CLASSES, TERRAIN // 2])
    back = skycodec.decode(skycodec.encode(image, step=20, labels=[1]))
    np.testing.assert_array_equal(back[..., 1], CLASSES)
    assert 1 < rms(back[..., 0], ~HOLES) < 20


def test_a_rate_too_low_for_the_exact_samples_is_never_passed_in_silence():
    noise = scene(150, 136, content="noise") % 2
    with pytest.raises(Error, match="holes and flags are kept exact"):
        skycodec.encode(TERRAIN * noise, nodata=0, bpp=0.5)
    with pytest.warns(UserWarning, match="rate may be exceeded"):
        np.testing.assert_array_equal(skycodec.decode(skycodec.encode(noise, labels="all", bpp=0.5)), noise)


@pytest.mark.parametrize("options", [{}, {"bpp": 2}], ids=str)
def test_binary_alpha_and_the_flat_colour_under_it_are_exact(options):
    image = np.dstack([TERRAIN, TERRAIN // 2, TERRAIN + 9, np.full_like(TERRAIN, 65535)]) * ~HOLES[..., None]
    data = skycodec.encode(image, **options)
    for reduce in (0, 1):
        back, expected = skycodec.decode(data, reduce=reduce), image[:: 1 << reduce, :: 1 << reduce]
        np.testing.assert_array_equal(back[..., 3], expected[..., 3])
        assert not back[expected[..., 3] == 0].any()
        assert back[expected[..., 3] > 0][:, 0].min() > 0.75 * TERRAIN.min()


def test_a_mask_hides_a_flat_colour_but_a_picture_under_it_is_kept():
    metadata = {"tiff": {"mask": masks.pack(HOLES)}}
    back = skycodec.decode(skycodec.encode(DEM, metadata=metadata, step=20))
    np.testing.assert_array_equal(back == NODATA, HOLES)
    assert rms(skycodec.decode(skycodec.encode(TERRAIN, metadata=metadata, step=20)), HOLES) < 20


def test_floating_point_holes_take_the_same_way():
    heights = np.where(HOLES, np.nan, TERRAIN / 4).astype(np.float32)
    heights[5, 100:103] = np.inf, -np.inf, 400.0
    heights[(heights == 400) & (_Y != 5)] = 400.01
    data = skycodec.encode(heights, scale=4, step=8, nodata=400)
    back, holes = skycodec.decode(data), ~np.isfinite(heights) | (heights == 400)
    np.testing.assert_array_equal(back[holes], heights[holes], strict=True)
    assert np.abs(back[~holes] - heights[~holes]).max() < 8
    assert np.count_nonzero(back == 400) == np.count_nonzero(heights == 400)
    rows = skycodec.StreamDecoder().push(data)
    np.testing.assert_array_equal(
        files.restore(np.concatenate([r.image for r in rows]), rows[0].metadata).image, back
    )


@pytest.mark.parametrize("options", [{}, {"step": 20, "packet_bytes": 256}, {"bpp": 2}], ids=str)
@pytest.mark.parametrize("height", [150, None])
def test_rows_in_and_rows_out(options, height):
    encoder = skycodec.StreamEncoder((height, 136), DEM.dtype, nodata=NODATA, bits=13, **options)
    packets = [packet for rows in np.array_split(DEM, 7) for packet in encoder.push(rows)] + encoder.close()
    assert max(map(len, packets)) <= options.get("packet_bytes", DEM.nbytes)
    decoder = skycodec.StreamDecoder()
    back = np.concatenate([rows.image for packet in packets for rows in decoder.push(packet)])
    np.testing.assert_array_equal(back == NODATA, HOLES)
    np.testing.assert_array_equal(back, skycodec.decode(b"".join(packets)))
    assert rms(back, ~HOLES) <= (20 if options else 0)


def test_a_lost_packet_of_holes_is_reported_and_a_cut_keeps_only_those_it_needs():
    image = TERRAIN * (scene(150, 136, content="noise") % 8 > 0)
    packets = list(skycodec.packets(skycodec.encode(image, nodata=0, step=20, packet_bytes=256)))
    holes = [packet for packet in packets if packet[1] == Kind.HOLES]
    assert len(holes) > 5
    assert max(map(len, packets)) <= 256
    damaged = b"".join(packet for packet in packets if packet is not holes[-1])
    with pytest.raises(DamageError):
        skycodec.decode(damaged)
    with pytest.warns(DamageWarning):
        (frame,) = skycodec.decode_frames(damaged, salvage=True)
    wrong = (frame.image == 0) != (image == 0)
    assert wrong.any()
    assert frame.mask()[wrong].all()
    assert not frame.mask().all()
    cut = skycodec.extract(b"".join(packets), region=(0, 0, 16, 16))
    assert sum(packet[1] == Kind.HOLES for packet in skycodec.packets(cut)) == 1


@pytest.mark.parametrize(("dtype", "rate"), [("uint16", "--bpp 1"), ("float32", "--step 20")])
def test_a_large_file_goes_by_rows_to_the_same_holes(dtype, rate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = np.tile(DEM, (8, 1)).astype(dtype)
    np.save("in.npy", image)
    for name in ("encoding.file", "decoding.file"):
        monkeypatch.setattr(f"skycodec.{name}.LARGE_FRAME_SAMPLES", 1000)
    monkeypatch.setattr("skycodec.holes.survey._STRIP_SAMPLES", 1)
    monkeypatch.setattr(files.Page, "read", None)
    assert main(f"encode in.npy a.sky --scale 1 --nodata 65535 {rate}".split()) == 0
    heights, restore = [], files.restore
    monkeypatch.setattr(
        files, "restore", lambda rows, metadata: heights.append(len(rows)) or restore(rows, metadata)
    )
    assert main(["decode", "a.sky", "back.tif"]) == 0
    monkeypatch.undo()
    back = next(files.read_frames(tmp_path / "back.tif", scale=1))
    np.testing.assert_array_equal(files.restore(back.image, back.metadata).image == NODATA, image == NODATA)
    assert 8 * Path(tmp_path, "a.sky").stat().st_size <= image.size or "step" in rate
    assert dtype == "uint16" or 0 < max(heights) < len(image) / 2


def test_bad_keywords():
    for options, cause in [
        ({"nodata": -1}, "nodata must be a value of uint16"),
        ({"nodata": "x"}, "nodata must be a number"),
        ({"labels": [1]}, "labels must be bands from 0 to 0"),
        ({"labels": "all", "version": 1}, "labels needs version=2"),
    ]:
        with pytest.raises(Error, match=cause):
            skycodec.encode(DEM, **options)
    masked = np.ma.masked_array(TERRAIN, HOLES)
    np.testing.assert_array_equal(skycodec.decode(skycodec.encode(masked, nodata=NODATA)), DEM)
