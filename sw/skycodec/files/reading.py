"""Reading any supported file, whose format is told by its content."""

import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import NDArray

from skycodec_model.errors import Error, LimitError

from . import bayer, formats
from . import raw as headerless
from .page import MAX_SAMPLES, Frame, Page
from .raw import RawLayout
from .scale import check_scale, integer_page
from .source import Readable, Source, name_of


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
    except Warning:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"it is corrupt or unsupported ({error})"
        raise Error(f"cannot read {name}: {cause}") from error


def _guarded(name: str, blocks: Callable[[], Iterable[NDArray[Any]]]) -> Iterator[NDArray[Any]]:
    with _reading(name):
        yield from blocks()


def _stored_pages(source: Source, raw: RawLayout | None) -> Iterable[Page]:
    head = source.peek()
    if not head:
        raise Error("it is empty")
    if raw is not None:
        return headerless.pages(source, raw)
    name = formats.identify(head)
    if name is None:
        raise Error(
            f"it begins with {head[:8]!r}, which is not TIFF, PNG, PGM/PPM, NPY, FITS, JPEG or camera raw. "
            "For headerless samples, give their layout with --raw or raw="
        )
    stored: Iterable[Page] = formats.module(name).pages(source)
    return stored


def detect(source: Readable) -> str | None:
    """The format of a file, or None if it is not one that can be read without a layout."""
    with _reading(name_of(source, "the input")), ExitStack() as stack:
        return formats.identify(Source(source, stack, MAX_SAMPLES).peek())


def _pages(source: Readable, raw: RawLayout | None, max_samples: int) -> Generator[Page, None, None]:
    """The pages with their samples as stored, floating-point ones too."""
    if not isinstance(raw, RawLayout | None):
        raise Error(f"raw must be a RawLayout, not {raw!r}")
    name, found = name_of(source, "the input"), False
    with _reading(name), ExitStack() as stack:
        for page in _stored_pages(Source(source, stack, max_samples), raw):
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
    max_samples: int = MAX_SAMPLES,
) -> Generator[Page, None, None]:
    """Every picture of a path, bytes or binary file, to be read whole or by rows.

    `scale` turns floating-point samples into integers, and `planes` a Bayer mosaic into four bands. The
    metadata then tells `restore` how to undo that.
    """
    check_scale(scale)
    with closing(_pages(source, raw, max_samples)) as stored:
        for page in stored:
            with _reading(name_of(source, "the input")):
                page = integer_page(page, scale)
                if planes and bayer.is_mosaic(page.shape, page.metadata):
                    page = Page.of(bayer.to_planes(page.frame()))
            yield replace(page, max_samples=max_samples)


def read_frames(
    source: Readable,
    *,
    raw: RawLayout | None = None,
    scale: float | None = None,
    max_samples: int = MAX_SAMPLES,
) -> Generator[Frame, None, None]:
    """Every picture of a path, bytes or binary file, with its metadata, one at a time."""
    with closing(pages(source, raw=raw, scale=scale, max_samples=max_samples)) as found:
        for page in found:
            yield page.frame()


def imread(
    source: Readable,
    *,
    page: int | None = None,
    raw: RawLayout | None = None,
    scale: float | None = None,
    max_samples: int = MAX_SAMPLES,
) -> NDArray[Any]:
    """A picture as an (H, W) or (H, W, C) integer array, with the values as stored.

    `page` counts from 0. Without it, a file of several pages gives the first and a warning. Floating-point
    samples are refused unless `scale` is given: they are multiplied by it and rounded.
    """
    check_scale(scale)
    name = name_of(source, "the input")
    with closing(_pages(source, raw, max_samples)) as stored:
        for index, chosen in enumerate(stored):
            if index != (page or 0):
                continue
            with _reading(name):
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
