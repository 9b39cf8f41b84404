"""Between a picture and its codec: the samples that must stay exact go into HOLES packets (docs/holes.md)."""

import copy
import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import MAX_PAYLOAD_BYTES, Header, Packet

from .. import files
from ..arguments import integer
from ..files import hole_codes
from ..files.nodata import NONE, applied
from ..holes import rules as holes
from ..holes.boxes import numbered
from ..holes.rules import Rules
from ..stream.metadata import metadata_packet, mosaic_size
from .options import Options

#: No codec needs more for a flat picture: bytes for its framing, and bits for each sample.
_FLAT_BYTES, _FLAT_BITS = 400, 1 / 20
#: With the most padding.
_PACKET_FRAMING = 23
#: Few, so that the search for binary alpha stops early.
_PROBE_LINES = 64


class HolesTooLargeError(Error):
    """The exact samples leave no room for the picture."""

    #: A rate that has room for them and for a flat picture.
    bpp = 0.0


def _max_payload_bytes(options: Options) -> int:
    if (packet_bytes := options.extra.get("packet_bytes")) is None:
        return MAX_PAYLOAD_BYTES
    header = Header(
        codec="slcc", width=1, height=1, version=2, packet_bytes=integer("packet_bytes", packet_bytes)
    )
    return header.max_payload_bytes


def _warn_of_version_1(rules: Rules, metadata: dict[str, Any]) -> None:
    if rules.nodata:
        what = f"the nodata value {metadata.get('nodata')!r}"
    elif rules.labels:
        what = "palette indices" if "colormap" in metadata.get("tiff", {}) else "flags or classes"
    else:
        what = "the alpha band" if rules.alpha is not None else ""
    if what:
        warnings.warn(f"with version=1, lossy coding does not keep {what} exact", stacklevel=7)


def unmasked(image: Any, options: Options) -> Any:
    """A masked array with the nodata value in its masked samples, if there is such a value."""
    if options.nodata in (None, NONE) or not hasattr(image, "filled"):
        return image
    text = applied(None, options.nodata, image.dtype)["nodata"]
    return image.filled(image.dtype.type(text))


def with_nodata(options: Options, dtype: np.dtype[Any]) -> Options:
    """The options with the keyword `nodata` written into their metadata."""
    if options.nodata is None:
        return options
    options = copy.copy(options)
    options.metadata, options.nodata = applied(options.metadata, options.nodata, dtype), None
    return options


def rules_for(options: Options, bands: int, dtype: np.dtype[Any]) -> Rules:
    """What the options and their metadata declare to be no measurement."""
    metadata = options.metadata or {}
    files.check_metadata(metadata)
    nodata = holes.stated_nodata(metadata, dtype)
    named = {"all": range(bands), "none": ()}
    labels = named[options.labels] if isinstance(options.labels, str) else options.labels
    if labels and not 0 <= min(labels) <= max(labels) < bands:
        raise Error(f"labels must be bands from 0 to {bands - 1}, not {list(labels)}")
    if labels is None:
        # Without other resolutions, a lossless file mixes no classes, and its standard streams should show them.
        needless = options.lossless and not options.traits.zoned
        labels = () if needless else holes.stated_labels(metadata, bands)
    bound = integer("max_error", options.extra.get("max_error", 0), 0)
    rules = Rules(
        nodata=nodata,
        # A sample that is decoded as nodata is moved up by one, which would take these past the bound.
        values=[value - bound for value in nodata if bound],
        labels=labels,
        alpha=None if options.labels == "none" else holes.stated_alpha(metadata, bands),
        mask=metadata.get("tiff", {}).get("mask"),
        repaint=not options.lossless,
    )
    if options.version > 1:
        return rules
    if not options.lossless:
        _warn_of_version_1(rules, metadata)
    return Rules()


def _with_binary_alpha(rules: Rules, page: files.Page, options: Options) -> Rules:
    """PNG and plain arrays do not say that their last band is alpha."""
    possible = page.bands in (2, 4) and rules.alpha is None and not mosaic_size(options.metadata)
    if not possible or options.version == 1 or options.labels is not None:
        return rules
    found = holes.ends_in_binary_alpha(page.rows(_PROBE_LINES), constant=not options.lossless)
    return replace(rules, alpha=page.bands - 1) if found else rules


def _share_the_rate(options: Options, shape: tuple[int, ...], measured: int) -> None:
    """Aim `psnr` at the measurements alone, and see that `bpp` has room for the holes."""
    samples, pixels = math.prod(shape), shape[0] * shape[1]
    if options.psnr and measured:
        options.psnr += 10 * math.log10(samples / measured)
    size = sum(_PACKET_FRAMING + len(payload) for payload in options.holes)
    if not options.bpp or measured == samples:
        return
    metadata = metadata_packet(options.metadata)
    flat = _FLAT_BYTES + (len(metadata.payload) if metadata else 0) + samples * _FLAT_BITS / 8
    target, enough = math.floor(min(options.bpp, 2**20) * pixels / 8), 8 * (size + flat) / pixels
    cause = f"take {size} bytes, and the rate allows {target} for the whole frame"
    if measured and size > max(target - flat, target / 2):
        error = HolesTooLargeError(
            f"the holes and flags are kept exact, and {cause}: raise the rate, or have them coded like "
            'measurements with nodata="none" or labels="none"'
        )
        error.bpp = enough
        raise error
    if not measured and options.bpp < enough:
        warnings.warn(
            f"the rate may be exceeded by a frame of nothing but flags, classes or holes: they {cause}",
            stacklevel=7,
        )
        options.bpp = enough


def separate_page(page: files.Page, options: Options) -> tuple[files.Page, Options]:
    """The page for the codec, and the options with the payloads. The page must be one that can be read again."""
    rules = _with_binary_alpha(rules_for(options, page.bands, page.dtype), page, options)
    if not rules:
        return page, options
    from ..holes.survey import survey

    found = survey(page, rules, _max_payload_bytes(options))
    whole = found.measured == math.prod(page.shape)
    if whole and not rules.nodata:
        return page, options
    options = copy.copy(options)
    options.holes = tuple(found.payloads)
    _share_the_rate(options, page.shape, found.measured)
    if whole:
        return page, options
    return replace(page, blocks=partial(found.filled_rows, exact_codec=bool(options.lossless))), options


def separate(array: NDArray[Any], options: Options) -> tuple[NDArray[Any], Options]:
    """The same for integers in memory."""
    plain = not (options.metadata or options.labels or array.shape[2:] in ((2,), (4,)))
    if plain or array.dtype.kind not in "iu":
        return array, options
    frame = files.Frame(array, options.metadata or {}, options.bits)
    if "scale" in frame.metadata and options.version > 1:
        files.check_metadata(frame.metadata)
        frame = hole_codes.from_masks(frame)
        options = copy.copy(options)
        options.metadata, options.bits = frame.metadata, frame.bits
    page = replace(files.Page.of(frame), max_samples=array.size)
    filled, options = separate_page(page, options)
    return frame.image if filled is page else filled.read(), options


class LiveHoles:
    """The same for a frame whose rows are seen once: each zone's packets go out just before its data."""

    def __init__(self, rules: Rules, header: Header, options: Options) -> None:
        from ..holes.fill import Filler

        self._rules, self._header = rules, header
        self._masks = rules.masks((header.height, header.width), header.zone_lines)
        self._filler = Filler(exact_codec=bool(options.lossless), shift=header.shift, background={})
        self._top = self._packets = 0

    def take(self, zone: NDArray[Any], last: bool) -> tuple[NDArray[Any], list[Packet]]:
        """The zone for the codec, and its HOLES packets."""
        from ..holes import payload

        strip, start = self._rules.strip(zone, next(self._masks, None)), (self._top, 0, 0)
        payloads = list(
            payload.write(*strip, start, list(self._rules.nodata), self._header.max_payload_bytes)
        )
        packets = numbered(payloads, self._packets, ends=last)
        self._packets, self._top = self._packets + len(packets), self._top + len(zone)
        return self._filler.fill(strip), packets
