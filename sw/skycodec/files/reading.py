"""Reading any supported file, whose format is told by its content."""

import math
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import NDArray

from skycodec_model.errors import Error, LimitError

from . import bayer, envi, formats, hole_codes, refusals, sidecars
from . import raw as headerless
from .band_axis import BandAxis, checked_axis
from .nodata import applied
from .page import MAX_SAMPLES, Frame, Metadata, Page
from .raw import RawLayout
from .scale import check_scale, integer_page
from .source import Readable, Source, name_of

#: The formats that GDAL looks for sidecars beside.
_WITH_SIDECARS = ("tiff", "png", "jpeg", "pnm", "jpeg2000", "envi")
#: What `tags=False` leaves out, by section: all that describes the camera, and not the samples or their place.
_TAGS = {
    "tiff": ("tags", "exif", "gps", "interoperability", "xmp", "text", "description", "stack"),
    "thermal": ("segments",),
    "fits": ("before", "after"),
}


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Name the file in a refusal, and make one of whatever a library raises on a corrupt file."""
    try:
        yield
    except Error as error:
        if str(error).startswith(f"cannot read {name}: "):
            raise
        raise type(error)(f"cannot read {name}: {error}") from error
    except MemoryError:
        raise LimitError(f"cannot read {name}: it does not fit in memory") from None
    except EOFError as error:
        raise Error(f"cannot read {name}: it is cut short") from error
    except Warning:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"it is corrupt or unsupported ({error})"
        raise Error(f"cannot read {name}: {cause}") from error


def _guarded(name: str, blocks: Callable[[], Iterable[NDArray[Any]]]) -> Iterator[NDArray[Any]]:
    with _reading(name):
        yield from blocks()


def _format(source: Source) -> str | None:
    source.unzip()
    name = formats.identify(source.peek())
    return "envi" if name is None and source.path and envi.header_of(source.path) else name


def _stored_pages(source: Source, raw: RawLayout | None) -> Iterable[Page]:
    if not source.peek():
        raise Error("it is empty")
    if raw is not None:
        if source.band_axis not in (None, 2):
            raise Error("band_axis is for NPY arrays: headerless bands are interleaved")
        return headerless.pages(source, raw)
    name = _format(source)
    if name is None:
        raise Error(refusals.cause(source.peek(refusals.HEAD_BYTES), source.path))
    stored: Iterable[Page] = formats.module(name).pages(source)
    if source.band_axis is not None and name != "npy":
        warnings.warn(
            f"{source.name} says itself where its bands are: band_axis is for NPY arrays", stacklevel=2
        )
    return _with_sidecars(source, stored) if name in _WITH_SIDECARS else stored


def _with_sidecars(source: Source, stored: Iterable[Page]) -> Iterator[Page]:
    for index, page in enumerate(stored):
        yield page if index else replace(page, metadata=sidecars.apply(source, page.shape, page.metadata))


def without_tags(metadata: Metadata) -> Metadata:
    """What `tags=False` keeps of the metadata."""
    kept = dict(metadata)
    for section in _TAGS.keys() & kept.keys():
        kept[section] = {key: value for key, value in kept[section].items() if key not in _TAGS[section]}
    return {section: value for section, value in kept.items() if value != {}}


def detect(source: Readable) -> str | None:
    """The format of a file, or None if it is not one that can be read without a layout."""
    with _reading(name_of(source, "the input")), ExitStack() as stack:
        return _format(Source(source, stack, MAX_SAMPLES))


def _pages(
    source: Readable, raw: RawLayout | None, band_axis: BandAxis, max_samples: int, *, samples_only: bool
) -> Generator[Page, None, None]:
    """The pages with their samples as stored, floating-point ones too."""
    if not isinstance(raw, RawLayout | None):
        raise Error(f"raw must be a RawLayout, not {raw!r}")
    band_axis = checked_axis(band_axis)
    name, found = name_of(source, "the input"), False
    with _reading(name), ExitStack() as stack:
        opened = Source(source, stack, max_samples)
        opened.band_axis, opened.samples_only = band_axis, samples_only
        for page in _stored_pages(opened, raw):
            found = True
            yield replace(page, blocks=partial(_guarded, name, page.blocks), max_samples=max_samples)
        if not found:
            raise Error("it holds no picture")


def pages(
    source: Readable,
    *,
    raw: RawLayout | None = None,
    scale: float | None = None,
    planes: bool = False,
    band_axis: BandAxis = None,
    tags: bool = True,
    nodata: float | str | None = None,
    max_samples: int = MAX_SAMPLES,
    most_floats: float = math.inf,
) -> Generator[Page, None, None]:
    """Every picture of a path, bytes or binary file, to be read whole or by rows.

    `scale` turns floating-point samples into integers, and `planes` a Bayer mosaic into four bands. The
    metadata then tells `restore` how to undo that. `band_axis` is the axis of an NPY array's frames that holds the
    bands, or "none" for a sequence of gray frames. `tags=False` leaves out EXIF, GPS, XMP and the like.
    `nodata` replaces the file's nodata value, or with "none" removes it.

    Floating-point samples are read whole. If there are more than `most_floats`, they are read twice by rows where
    the file allows it, and their holes come as codes, which only version 2 of the stream keeps exact.
    """
    check_scale(scale)
    with closing(_pages(source, raw, band_axis, max_samples, samples_only=False)) as stored:
        for page in stored:
            if not tags:
                page = replace(page, metadata=without_tags(page.metadata))
            with _reading(name_of(source, "the input")):
                page = replace(page, metadata=applied(page.metadata, nodata, page.dtype))
                large = page.streamed and page.rewindable and math.prod(page.shape) > most_floats
                if scale and large and page.dtype.kind == "f":
                    page = hole_codes.by_rows(replace(page, max_samples=max_samples), scale)
                page = integer_page(page, scale)
                if planes and bayer.is_mosaic(page.shape, page.metadata):
                    page = Page.of(bayer.to_planes(page.frame()))
            yield replace(page, max_samples=max_samples)


def read_frames(
    source: Readable,
    *,
    raw: RawLayout | None = None,
    scale: float | None = None,
    band_axis: BandAxis = None,
    tags: bool = True,
    nodata: float | str | None = None,
    max_samples: int = MAX_SAMPLES,
) -> Generator[Frame, None, None]:
    """Every picture of a path, bytes or binary file, with its metadata, one at a time."""
    found = pages(
        source, raw=raw, scale=scale, band_axis=band_axis, tags=tags, nodata=nodata, max_samples=max_samples
    )
    with closing(found):
        for page in found:
            yield page.frame()


def imread(
    source: Readable,
    *,
    page: int | None = None,
    raw: RawLayout | None = None,
    scale: float | None = None,
    band_axis: BandAxis = None,
    tags: bool = True,
    nodata: float | str | None = None,
    max_samples: int = MAX_SAMPLES,
) -> NDArray[Any]:
    """A picture as an (H, W) or (H, W, C) integer array, with the values as stored.

    `page` counts from 0. Without it, a file of several pages gives the first and a warning. Floating-point
    samples are refused unless `scale` is given: they are multiplied by it and rounded. The other options are
    those of `pages`; an array has no tags in any case.
    """
    check_scale(scale)
    name = name_of(source, "the input")
    with closing(_pages(source, raw, band_axis, max_samples, samples_only=True)) as stored:
        for index, chosen in enumerate(stored):
            if index != (page or 0):
                continue
            with _reading(name):
                chosen = replace(chosen, metadata=applied(chosen.metadata, nodata, chosen.dtype))
                # An array alone cannot carry the scale that a FITS file states.
                image = integer_page(chosen, scale, stated=False).read()
            if page is None and next(stored, None):
                warnings.warn(
                    f"{name} has several pages and only the first was read: choose one with page=, or get "
                    "them all from skycodec.files.read_frames",
                    stacklevel=2,
                )
            return image
    raise Error(f"page must be from 0 to {index} for {name}, not {page!r}")
