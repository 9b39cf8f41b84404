import io
import logging
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile

from skycodec import Error, LimitError, files
from skycodec.files import masks, tiff, tiff_tags
from skycodec_model.header import View
from skycodec_model.scenes import scene

GRAY, RGB = scene(37, 45), scene(37, 45, 3)


def saved(*images, bigtiff=False, byteorder="<", **options):
    file = io.BytesIO()
    with tifffile.TiffWriter(file, bigtiff=bigtiff, byteorder=byteorder) as out:
        for image in images:
            out.write(image, **options)
    return file.getvalue()


def patched(data, **values):
    file = io.BytesIO(data)
    with tifffile.TiffFile(file, mode="r+") as opened:
        for name, value in values.items():
            opened.pages[0].tags[name].overwrite(value)
    return file.getvalue()


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("layout", [{}, {"rowsperstrip": 5}, {"tile": (16, 32)}])
@pytest.mark.parametrize(
    "coding", [{}, {"bigtiff": True}, {"compression": "lzw", "predictor": True}, {"compression": "zstd"}]
)
def test_layouts(byteorder, planar, layout, coding):
    stored = np.moveaxis(RGB, -1, 0) if planar else RGB
    options = {"planarconfig": "separate" if planar else "contig", **layout, **coding}
    for page in files.pages(saved(stored, byteorder=byteorder, photometric="rgb", **options)):
        blocks = list(page.rows(16))
        assert [len(block) for block in blocks] == [16, 16, 5]
        assert all(block.dtype == np.uint16 and block.flags.c_contiguous for block in blocks)
        np.testing.assert_array_equal(np.concatenate(blocks), RGB)
        np.testing.assert_array_equal(page.read(), RGB)
        assert (page.metadata, page.bits, page.streamed) == ({}, None, True)


@pytest.mark.parametrize("bits", [1, 4, 10, 12, 14])
def test_packed_samples_with_rows_that_end_inside_a_byte(bits):
    image = GRAY >> 16 - bits
    rows = np.packbits((image[..., None] >> np.arange(bits)[::-1] & 1).reshape(37, -1), axis=1)
    (frame,) = files.read_frames(patched(saved(rows, metadata=None), ImageWidth=45, BitsPerSample=bits))
    np.testing.assert_array_equal(frame.image, image)
    assert frame.bits == (bits if bits > 8 else None)


def test_jpeg_compressed_tiles_come_as_rgb():
    data = saved((RGB >> 8).astype("u1"), compression="jpeg", tile=(16, 16))
    np.testing.assert_array_equal(files.imread(data), tifffile.imread(io.BytesIO(data)))


def rewritten(data, **options):
    file = io.BytesIO()
    with files.writer(file, format="tiff") as out:
        for frame in files.read_frames(data, **options):
            back = files.restore(frame.image, frame.metadata)
            out.write(back.image, back.metadata)
    return tifffile.TiffFile(io.BytesIO(file.getvalue()))


def test_jpeg_band_by_band():
    bands = np.ascontiguousarray(np.moveaxis(RGB >> 8, -1, 0), "u1")
    strips = [imagecodecs.jpeg8_encode(band) for band in bands]
    layout = {"shape": bands.shape, "dtype": "u1", "photometric": "minisblack", "planarconfig": "separate"}
    data = patched(
        saved(iter(strips), compression="jpeg", rowsperstrip=48, **layout), PhotometricInterpretation=2
    )
    np.testing.assert_array_equal(files.imread(data), np.dstack(list(map(imagecodecs.jpeg8_decode, strips))))


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("byteorder, stored", [("<", [1, 2, 3]), (">", [3, 2, 1])])
def test_24_bits_in_gdals_byte_order(byteorder, stored, compression):
    data = saved(
        np.array([stored * 2] * 2, "u1"), byteorder=byteorder, compression=compression, metadata=None
    )
    assert files.imread(patched(data, ImageWidth=2, BitsPerSample=24)).tolist() == [[0x010203] * 2] * 2


@pytest.mark.parametrize(
    "dtype, nodata",
    [("u2", "7"), ("i2", "32767"), ("i2", "-9999.0"), ("f4", "nan"), ("f4", "-3.4028234663852886e+38")],
)
def test_sparse_tiles_hold_nodata(dtype, nodata):
    tiles = iter([np.ones((16, 16), dtype), None])
    data = saved(tiles, shape=(16, 32), dtype=dtype, tile=(16, 16), extratags=[(42113, "s", 0, nodata)])
    np.testing.assert_array_equal(rewritten(data, scale=1).asarray()[9, 15:17], [1, float(nodata)])


HOLES = np.hypot(*np.ogrid[:37, :45]) < 20


def lerc(values, shape, **options):
    strip = imagecodecs.lerc_encode(np.ascontiguousarray(values), masks=~HOLES)
    return saved(
        iter([strip]), shape=shape, dtype=values.dtype, compression="lerc", rowsperstrip=37, **options
    )


def test_lercs_mask_becomes_nan_alpha_nodata_or_a_mask():
    floats = rewritten(lerc(GRAY.astype("f4"), GRAY.shape), scale=1).asarray()
    np.testing.assert_array_equal(floats, np.where(HOLES, np.nan, GRAY))
    rgba = files.imread(
        lerc((RGB >> 8).astype("u1"), (37, 45, 4), photometric="rgb", extrasamples=["unassalpha"])
    )
    np.testing.assert_array_equal(rgba, np.dstack([RGB >> 8, np.full_like(GRAY, 255)]) * ~HOLES[..., None])
    marked = files.imread(lerc(GRAY, GRAY.shape, extratags=[(42113, "s", 0, "9")]))
    np.testing.assert_array_equal(marked, np.where(HOLES, 9, GRAY))
    np.testing.assert_array_equal(rewritten(lerc(GRAY, GRAY.shape)).pages[1].asarray(), ~HOLES)


def test_a_mask_stays_with_its_picture_and_follows_a_view():
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as out:
        out.write(RGB)
        out.write(GRAY)
        out.write(GRAY[::2, ::2], subfiletype=1)
        out.write(~HOLES, subfiletype=4, photometric="mask", tile=(16, 16))
    pages = rewritten(file.getvalue()).pages
    assert [page.is_mask for page in pages] == [False, False, True]
    np.testing.assert_array_equal(pages[2].asarray(), ~HOLES)
    _, frame = files.read_frames(file.getvalue())
    part = files.for_view(frame.metadata, View(1, (8, 4, 20, 20), (0,)), (37, 45, 1), sampling="point")
    np.testing.assert_array_equal(masks.unpack(part["tiff"]["mask"], (10, 10)), HOLES[4:24:2, 8:28:2])
    with pytest.warns(UserWarning, match="no place for the mask"):
        files.imwrite(io.BytesIO(), frame.image, frame.metadata, format="png")


def test_overviews_and_masks_are_not_pages():
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as out:
        out.write(GRAY, subifds=1)
        out.write(GRAY[::2, ::2], subfiletype=1)
        out.write(GRAY > 30000, subfiletype=4, photometric="mask")
        out.write(GRAY[::4, ::4], subfiletype=1)
        out.write(RGB)
    assert [frame.image.shape for frame in files.read_frames(file.getvalue())] == [GRAY.shape, RGB.shape]


@pytest.mark.parametrize(
    "options", [{"imagej": True, "truncate": True}, {"truncate": True}, {"volumetric": True}, {"ome": True}]
)
def test_stacks_lose_no_picture(tmp_path, options):
    stack = np.stack([GRAY + n for n in range(5)])
    tifffile.imwrite(tmp_path / "a.tif", stack, **options)
    np.testing.assert_array_equal([frame.image for frame in files.read_frames(tmp_path / "a.tif")], stack)


@pytest.mark.parametrize("truncate", [False, True])
def test_an_imagej_stack_of_rgb_keeps_every_frame(truncate):
    file, stack = io.BytesIO(), np.stack([(RGB >> 8).astype("u1") + n for n in range(6)])
    tifffile.imwrite(file, stack, imagej=True, truncate=truncate)
    np.testing.assert_array_equal(rewritten(file.getvalue()).asarray(), stack)


STACK = np.stack([GRAY + n for n in range(6)]).reshape(3, 2, 37, 45)


def stack_file(**options):
    file = io.BytesIO()
    tifffile.imwrite(file, STACK, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "kind, options, fields",
    [
        (
            "imagej",
            {"imagej": True, "byteorder": ">"},
            {"spacing": 2.5, "unit": "um", "Labels": list("abcdef")},
        ),
        ("ome", {"ome": True}, {"PhysicalSizeX": 0.25}),
        ("shaped", {}, {"exposure": 3}),
    ],
)
def test_a_stack_keeps_its_axes_and_calibration(kind, options, fields):
    data = stack_file(metadata={"axes": "ZCYX", **fields}, **options)
    before, after = tifffile.TiffFile(io.BytesIO(data)), rewritten(data)
    assert getattr(after, f"{kind}_metadata") == getattr(before, f"{kind}_metadata")
    assert after.series[0].axes == "ZCYX"
    np.testing.assert_array_equal(after.asarray(), STACK)
    first, file = next(files.read_frames(data)), io.BytesIO()
    with pytest.warns(UserWarning, match="only a part was written"):
        files.imwrite(file, first.image, first.metadata, format="tiff")
    np.testing.assert_array_equal(tifffile.imread(io.BytesIO(file.getvalue())), GRAY, strict=True)


def test_several_arrays_in_one_file_keep_their_shapes():
    arrays = [GRAY, STACK, GRAY[:9], GRAY[None]]
    after = rewritten(saved(*arrays, photometric="minisblack"))
    assert [series.shape for series in after.series] == [array.shape for array in arrays]


def test_imagejs_scale_and_origin_follow_a_view():
    first = next(files.read_frames(stack_file(imagej=True, metadata={"unit": "um", "xorigin": 10})))
    tags = files.for_view(first.metadata, View(1, (4, 6, 20, 20), (0,)), (37, 45, 1), sampling="box")["tiff"]
    assert tags["resolution"] == [0.5, 0.5, 1]
    assert {"xorigin=3.0", "yorigin=-3.0"} <= set(tags["stack"]["text"].split())


@pytest.mark.parametrize("level", [logging.DEBUG, logging.CRITICAL + 1])
def test_a_corrupt_tag_is_refused_however_tifffile_logs(caplog, level):
    caplog.set_level(level, "tifffile")
    data = bytearray(saved(GRAY, extratags=[(33550, "d", 3, (1, 1, 0))]))
    struct.pack_into("<I", data, tifffile.TiffFile(io.BytesIO(data)).pages[0].tags[33550].offset + 8, 2**31)
    with pytest.raises(Error, match="tag 33550"):
        files.imread(data)
    assert not caplog.records


def test_imread_says_that_there_are_more_pages():
    data = saved(GRAY, RGB)
    with pytest.warns(UserWarning, match="several pages"):
        np.testing.assert_array_equal(files.imread(data), GRAY)
    np.testing.assert_array_equal(files.imread(data, page=1), RGB)
    with pytest.raises(Error, match="from 0 to 1"):
        files.imread(data, page=2)


def test_a_cut_between_pages_does_not_drop_the_later_ones_quietly():
    with pytest.raises(Error, match="cut short"):
        files.imread(saved(GRAY, GRAY)[: len(saved(GRAY))])


def test_a_circle_of_pages():
    data = bytearray(saved(GRAY))
    struct.pack_into("<I", data, 10 + 12 * data[8], 8)
    with pytest.raises(Error, match="circle"):
        files.imread(data)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"tile": (16, 16)}])
@pytest.mark.parametrize("size", [0, 46, 2**31])
def test_sizes_that_the_samples_do_not_bear_out(options, size):
    with pytest.raises(Error):
        files.imread(patched(saved(GRAY, **options), ImageWidth=size, ImageLength=size + 3))


def test_max_samples_bounds_what_is_held_not_what_is_streamed():
    for page in files.pages(saved(GRAY), max_samples=1000):
        assert sum(map(len, page.rows(16))) == 37
        with pytest.raises(LimitError, match="45x37"):
            page.read()


@pytest.mark.parametrize(
    "image, options",
    [
        (GRAY, {"photometric": "miniswhite", "resolution": (300, 150), "description": "flight 7"}),
        (GRAY, {"extratags": [(274, "H", 1, 3), (700, "B", 6, "<é/>!".encode()), (271, "s", 0, "Maker")]}),
        (GRAY.astype("u1"), {"colormap": np.arange(768, dtype="u2").reshape(3, 256)}),
        (RGB, {"photometric": "minisblack", "planarconfig": "contig"}),
        (RGB, {"photometric": "ycbcr", "subsampling": (1, 1)}),
        (RGB, {"photometric": "cielab"}),
        (
            GRAY,
            {
                "extratags": [
                    (50714, "2I", 1, (9601, 2)),
                    (65100, "d", 300, [0.5] * 300),
                    (285, "s", 0, "NIR"),
                ]
            },
        ),
        (scene(9, 9, 4), {"photometric": "rgb", "extrasamples": ["unassalpha"]}),
    ],
)
def test_tags_survive(tmp_path, image, options):
    data = saved(image, metadata=None, software=False, **options)
    (frame,) = files.read_frames(data)
    files.imwrite(tmp_path / "a.tif", frame.image, frame.metadata)
    planar = {"planarconfig": "contig"} if image.ndim == 3 else {}
    tifffile.imwrite(
        tmp_path / "b.tif", image, metadata=None, **tiff_tags.write_options(files.Page.of(frame)), **planar
    )
    for name in ("a.tif", "b.tif"):
        with tifffile.TiffFile(io.BytesIO(data)) as before, tifffile.TiffFile(tmp_path / name) as after:
            for tag in before.pages[0].tags:
                if "Strip" not in tag.name:
                    np.testing.assert_array_equal(after.pages[0].tags[tag.code].value, tag.value, tag.name)


@pytest.mark.parametrize("limit, big", [(100, True), (8000, True), (20000, False)])
def test_bigtiff_when_the_frames_outgrow_the_offsets(tmp_path, monkeypatch, limit, big):
    monkeypatch.setattr(tiff, "CLASSIC_BYTES", limit)
    with files.writer(tmp_path / "a.tif") as out:
        for n in range(4):
            out.write(GRAY + n, {"nodata": str(n)})
    with tifffile.TiffFile(tmp_path / "a.tif") as opened:
        assert opened.is_bigtiff == big
        assert [page.nodata for page in opened.pages] == [0, 1, 2, 3]
        np.testing.assert_array_equal([page.asarray() for page in opened.pages], [GRAY + n for n in range(4)])
