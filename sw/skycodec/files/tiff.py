"""TIFF and BigTIFF, read through tifffile a row of strips or tiles at a time, and written uncompressed."""

import itertools
import json
import logging
import math
import pickle
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile

from skycodec_model.errors import Error

from . import exif, geotiff, ifd, masks, stacks, tiff_rows, tiff_tags
from .ifd import ASCII, LONG, LONG8, SHORT, Directory, Entry
from .page import BLOCK_BYTES, Metadata, Page, Shape, block_lines, check_size, dimensions
from .sink import BaseSink
from .source import Source

#: Offsets in a classic TIFF have 32 bits; this leaves room to spare.
CLASSIC_BYTES = 2**32 - 2**26

_CAMERA_COMPRESSIONS = (32767, 32769, 32770, 34713, 65535)
_SUBFILE_TYPE, _WIDTH, _LENGTH, _BITS, _COMPRESSION = 254, 256, 257, 258, 259
_STRIP_OFFSETS, _SAMPLES, _STRIP_LINES, _STRIP_BYTES, _PLANAR, _SAMPLE_FORMAT = 273, 277, 278, 279, 284, 339
_MASK, _DEFLATE = 4, 8
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
logging.getLogger("tifffile").addFilter(lambda record: not _quiet.get())


@contextmanager
def _quietly() -> Iterator[None]:
    """tifffile logs a fault and carries on with a guess. Those that matter are looked for here, and refused."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


class _Image(NamedTuple):
    """A directory as tifffile understands it, and as it is stored."""

    page: Any
    directory: Directory


def _check_extent(page: Any, size: int) -> None:
    if not page.dataoffsets or len(page.dataoffsets) != len(page.databytecounts):
        raise Error("its tags are corrupt: they do not say where each strip or tile lies, and how long it is")
    end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
    if end > size:
        raise Error(f"it is cut short: samples run to byte {end}, and it has {size}")


def _is_camera_raw(first: Any, nested: list[Any]) -> bool:
    """Whether the first picture is only a preview, or the samples need a maker's decoder."""
    if any(page.sampleformat == tifffile.SAMPLEFORMAT.IEEEFP for page in (first, *nested)):
        return False  # LibRaw would round the samples of a floating-point DNG to a scale of its own.
    return tiff_tags.DNG_VERSION in first.tags or any(
        page.compression in _CAMERA_COMPRESSIONS
        or (page is not first and page.photometric in tiff_tags.SENSOR_PHOTOMETRICS)
        for page in (first, *nested)
    )


def pages(source: Source) -> Iterator[Page]:
    size = source.spool()
    reader = ifd.Reader(source.file)
    count = sum(1 for _ in reader.chain())
    if not count:
        return
    source.file.seek(0)
    with _quietly():
        tiff = source.stack.enter_context(tifffile.TiffFile(source.file, name="TIFF", is_scanimage=False))

    def images() -> Iterator[_Image]:
        for index in range(count):
            with _quietly():
                page = tiff.pages.get(index)
                family = [page, *(page.pages or ())]
            if len(family) <= sum(map(bool, page.subifds or ())):
                raise Error("its tags are cut short or corrupt (a nested directory is missing)")
            yield from (_Image(member, reader.directory(member.offset)) for member in family)

    first, *nested = itertools.islice(images(), 8)
    if _is_camera_raw(first.page, [image.page for image in nested]):
        from . import camera

        for page, _ in (first, *nested):
            if page.dataoffsets:
                _check_extent(page, size)
        yield from camera.pages(source)
        return
    stacked = _stacked(tiff, first.page, count, size)
    found = False
    for image, mask in _with_masks(itertools.islice(images(), 1 if stacked > 1 else None), source):
        if not found and first.page.is_reduced:  # A preview carries the camera's tags.
            image = image._replace(directory=exif.inherited(image.directory, first.directory))
        found = True
        exif.name_broken(reader, source.drop)
        yield from _slices(source, image, mask, stacked, stacked if stacked > 1 else count)
    if not found:  # An overview or a mask that was saved on its own.
        yield from _slices(source, first, None, 1, 1)


def _with_masks(images: Iterator[_Image], source: Source) -> Iterator[tuple[_Image, Any]]:
    """Each full-size picture, with the mask that comes before the next one."""
    held, mask = None, None
    for image in images:
        page = image.page
        if page.is_mask and not page.is_reduced and held:
            fits = (page.imagelength, page.imagewidth) == (held.page.imagelength, held.page.imagewidth)
            if fits and mask is None:
                mask = page
            else:
                source.drop("a second mask, or one of another size")
        elif not (page.is_mask or page.is_reduced):
            if held:
                yield held, mask
            held, mask = image, None
    if held:
        yield held, mask


def _stacked(tiff: Any, page: Any, count: int, size: int) -> int:
    """The number of pictures behind the first directory: ImageJ and others save large stacks that way."""
    with _quietly():
        if tiff.is_imagej and page.dataoffsets:
            fields = tiff.imagej_metadata
            images = int(fields.get("images", 1))
            # An RGB picture is one image, unless the writer calls its colours channels.
            too_many = count > 1 or page.dataoffsets[0] + images * page.nbytes > size
            if too_many and fields.get("channels") == page.samplesperpixel:
                images //= page.samplesperpixel
            return (
                images if images > count and (count == 1 or _gap(page, tiff) >= images * page.nbytes) else 1
            )
        if count == 1 and tiff.is_shaped and '"truncated"' in page.description:
            return int(math.prod(stacks.shaped_lengths(page.description)) // page.size)
        if count == 1 and tiff.is_stk:
            return int(tiff.series[0].size // page.size)
    return 1


def _gap(page: Any, tiff: Any) -> int:
    """The bytes between the first samples and the second directory."""
    return int(tiff.pages.get(1).offset - page.dataoffsets[0])


def _shape(source: Source, page: Any) -> Shape:
    """The shape of a page's pictures, once it is clear that the file holds them."""
    if page.dtype is None:
        raise Error(f"samples of {page.bitspersample} bits in format {page.sampleformat} are not supported")
    shape = (page.imagelength, page.imagewidth, page.samplesperpixel)[: 2 + (page.samplesperpixel > 1)]
    check_size((min(shape[0], 1), *shape[1:]), source.max_samples)
    _check_extent(page, source.spool())
    strips = page.tags.get(_STRIP_OFFSETS)
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise Error(f"it has too few strips or tiles for {dimensions(shape)}")
    if strips and strips.count > len(page.dataoffsets):
        raise Error(f"it has too many strips for {dimensions(shape)}")
    if not tiff_rows.is_plain(page):
        check_size(page.chunks, source.max_samples)
    return shape


def _mask(source: Source, page: Any, mask: Any, fill: Any) -> str | None:
    if mask is not None:
        if len(shape := _shape(source, mask)) > 2:
            source.drop("the differences between the bands' masks")
        rows = tiff_rows.decoded_rows(source.file, mask, shape)
        return masks.pack_rows((block == 0).reshape(*block.shape[:2], -1).any(axis=2) for block in rows)
    hidden = partial(tiff_rows.hidden_mask, source.file, page)
    if fill is None and tiff_rows.may_hide_mask(page) and any(block.any() for block in hidden()):
        return masks.pack_rows(hidden())
    return None


def _slices(source: Source, image: _Image, mask: Any, stacked: int, frames: int) -> Iterator[Page]:
    """The pictures of one directory: one, unless it is a volume or a stack. The file has `frames` in all."""
    page = image.page
    shape, plain = _shape(source, page), tiff_rows.is_plain(page)
    bits = page.bitspersample if isinstance(page.bitspersample, int) else None
    if stacked < 1 or (
        stacked > 1 and not (plain and page.dataoffsets[0] + stacked * page.nbytes <= source.spool())
    ):
        raise Error(f"it is cut short: its description promises {stacked} pictures")
    metadata = tiff_tags.read(page, image.directory, source.drop)
    fill = tiff_rows.fill_value(metadata.get("nodata"), page.dtype)
    tags = metadata.get("tiff", {})
    later = {key: value for key, value in tags.items() if key != "tags"}
    if not source.samples_only and (packed := _mask(source, page, mask, fill)):
        tags["mask"] = later["mask"] = packed
    if stack := stacks.read(page, shape, frames):
        tags["stack"] = stack
    volume = None
    if page.imagedepth > 1:
        check_size(page.shaped, source.max_samples)
        volume = np.moveaxis(page.asarray(squeeze=False), 0, -1).reshape(-1, *shape)
    for index in range(stacked * page.imagedepth):
        blocks: Any
        if volume is not None:
            blocks = partial(iter, [volume[index]])
        elif plain:
            blocks = partial(tiff_rows.plain_rows, source.file, page, shape, index * page.nbytes)
        else:
            blocks = partial(tiff_rows.decoded_rows, source.file, page, shape, fill)
        streamed = plain or (volume is None and (page.tilelength or page.rowsperstrip) <= 1024)
        own = {key: value for key, value in {**metadata, "tiff": later if index else tags}.items() if value}
        yield Page(shape, page.dtype, blocks, own, bits, streamed)


class _Written(NamedTuple):
    """A picture or mask that still lacks its directory. A mask's strips wait with it, and have no `start`."""

    directory: Directory
    start: int | None
    sizes: list[int]
    strips: bytes = b""


def _layout_tags(shape: Shape, bits: int, lines: int) -> dict[int, Entry]:
    bands = math.prod(shape[2:])
    tags = {_WIDTH: Entry.of(LONG, [shape[1]]), _LENGTH: Entry.of(LONG, [shape[0]])}
    tags |= {_BITS: Entry.of(SHORT, [bits] * bands), _SAMPLES: Entry.of(SHORT, [bands])}
    tags |= {_COMPRESSION: Entry.of(SHORT, [1]), _PLANAR: Entry.of(SHORT, [1])}
    return tags | {_STRIP_LINES: Entry.of(LONG, [min(lines, shape[0])])}


def _mask_page(text: str, shape: Shape) -> _Written:
    """A mask as GDAL stores it: one bit a pixel, set where there is data."""
    lines = block_lines(shape, np.dtype(np.uint8))
    strips = [
        zlib.compress(np.packbits(~rows, axis=1).tobytes()) for rows in masks.unpack_rows(text, shape, lines)
    ]
    directory = Directory(_layout_tags(shape, 1, lines))
    directory[_SUBFILE_TYPE], directory[tiff_tags.PHOTOMETRIC] = (
        Entry.of(LONG, [_MASK]),
        Entry.of(SHORT, [_MASK]),
    )
    directory[_COMPRESSION] = Entry.of(SHORT, [_DEFLATE])
    return _Written(directory, None, list(map(len, strips)), b"".join(strips))


class Sink(BaseSink):
    """The samples come first, end to end as ImageJ needs them, and the directories last.

    Only then is it known whether offsets need 64 bits, and whether a stack's description is true.
    """

    seeks = True
    keeps = ("tiff", "geotiff", "nodata", "bayer", "thermal")

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.file.write(bytes(len(ifd.header(0, ifd.BIG))))
        #: A long sequence has too many directories to hold in memory.
        self._waiting = tempfile.SpooledTemporaryFile(16 * BLOCK_BYTES)  # noqa: SIM115
        self._directories = 0
        self._shapes: list[Shape] = []
        #: By the number of their first frame.
        self._stacks: dict[int, Metadata] = {}

    def _wait(self, written: _Written) -> None:
        pickle.dump(written, self._waiting)
        self._directories += 1

    def add(self, page: Page) -> None:
        if page.dtype.itemsize > 8:
            raise Error(f"TIFF holds samples of up to 64 bits, not {page.dtype}: use NPY")
        tags, shape = page.metadata.get("tiff", {}), page.shape if page.bands > 1 else page.shape[:2]
        lines = max(1, block_lines(shape, page.dtype) // 4)
        directory = tiff_tags.directory(page)
        directory.update(_layout_tags(shape, 8 * page.dtype.itemsize, lines))
        if page.dtype.kind != "u":
            directory[_SAMPLE_FORMAT] = Entry.of(SHORT, [_SAMPLE_FORMATS[page.dtype.kind]] * page.bands)
        if "stack" in tags and exif.DESCRIPTION not in directory:
            self._stacks[len(self._shapes)] = tags["stack"]
        pam = geotiff.for_tiff(page.metadata.get("geotiff", {})).get("pam", "")
        if not self._shapes and "</" in pam:
            self.sidecars["{name}.aux.xml"] = pam.encode(errors="replace")
        row_bytes = shape[1] * page.bands * page.dtype.itemsize
        sizes = [min(lines, shape[0] - top) * row_bytes for top in range(0, shape[0], lines)]
        self._wait(_Written(directory, self.file.tell(), sizes))
        self.put_samples(page, "<")
        if "mask" in tags:
            self._wait(_mask_page(tags["mask"], shape[:2]))
        self._shapes.append(shape)

    def _replay(self) -> Iterator[_Written]:
        self._waiting.seek(0)
        return (pickle.load(self._waiting) for _ in range(self._directories))

    def _descriptions(self) -> dict[int, str]:
        """By the number of a frame."""
        found, plain = {}, set(range(len(self._shapes)))
        for first, end in itertools.pairwise([*self._stacks, len(self._shapes)]):
            stack = self._stacks[first]
            found[first] = stacks.description(stack, self._shapes[first], end - first)
            plain -= set(range(first, min(end, first + stack.get("frames", 1))))
        if any(map(stacks.is_shaped, found.values())):  # tifffile wants every frame accounted for, or none.
            found |= {frame: json.dumps({"shape": self._shapes[frame]}) for frame in plain}
        return found

    def close(self) -> None:
        self._waiting.close()

    def finish(self) -> None:
        with self._waiting:
            layout = ifd.BIG if self.file.tell() + self._waiting.tell() > CLASSIC_BYTES else ifd.CLASSIC
            mask_start = self.file.tell()
            if self._directories > len(self._shapes):
                self.file.writelines(written.strips for written in self._replay())
            self.file.write(bytes(self.file.tell() % 2))
            first, descriptions, frames = self.file.tell(), self._descriptions(), itertools.count()
            for number, (directory, start, sizes, strips) in enumerate(self._replay()):
                offsets = itertools.accumulate(sizes[:-1], initial=mask_start if start is None else start)
                mask_start += len(strips)
                directory[_STRIP_OFFSETS] = Entry.of(LONG8 if layout == ifd.BIG else LONG, list(offsets))
                directory[_STRIP_BYTES] = Entry.of(LONG8 if layout == ifd.BIG else LONG, sizes)
                if start is not None and (text := descriptions.get(next(frames))):
                    directory.setdefault(exif.DESCRIPTION, Entry.of(ASCII, text))
                last = number == self._directories - 1
                self.file.write(ifd.encode(directory, self.file.tell(), layout, last=last))
        self.file.seek(0)
        self.file.write(ifd.header(first, layout))
