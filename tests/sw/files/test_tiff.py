import io
import struct

import numpy as np
import pytest
import tifffile

from skycodec import Error, LimitError, files
from skycodec.files import tiff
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


def test_sparse_tiles_hold_nodata():
    tiles = iter([GRAY[:16, :16], None])
    data = saved(tiles, shape=(16, 32), dtype="u2", tile=(16, 16), extratags=[(42113, "s", 0, "7")])
    np.testing.assert_array_equal(files.imread(data), np.hstack([GRAY[:16, :16], np.full((16, 16), 7)]))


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
        (scene(9, 9, 4), {"photometric": "rgb", "extrasamples": ["unassalpha"]}),
    ],
)
def test_tags_survive(tmp_path, image, options):
    data = saved(image, metadata=None, software=False, **options)
    (frame,) = files.read_frames(data)
    files.imwrite(tmp_path / "a.tif", frame.image, frame.metadata)
    with tifffile.TiffFile(io.BytesIO(data)) as before, tifffile.TiffFile(tmp_path / "a.tif") as after:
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
