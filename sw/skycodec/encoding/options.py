"""The keywords of `encode`, checked against each other before any pixel is looked at."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from skycodec_model.errors import Error
from skycodec_model.header import LATEST_VERSION, PROFILES, VERSIONS

from .. import codec as codecs
from ..arguments import ENGINES, choice, integer, integers, positive, thread_count
from ..files.nodata import as_text as nodata_text
from ..runtime.executors import cores
from ..stream.metadata import in_cells, mosaic_size

ALL_CODECS = codecs.NAMES
RATE_CONTROLS = ("exact", "zones")
DEFAULT_DCT_STEP = codecs.find("dct").traits.default_step
_TARGETS = ("bpp", "step", "psnr", "link_speed")
DEFAULT_ROI_FACTOR = 4.0
_INTERNAL = ("extra", "holes")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "profile": PROFILES,
    "rate_control": RATE_CONTROLS,
    "lossless": (True, False),
}
_LINK = ("link_speed", "frame_rate", "buffer")


@dataclass(kw_only=True)
class Options:
    """See `skycodec.encode`. `extra` holds the options that only the codec knows."""

    EXACT_RATE: ClassVar[str] = 'rate_control="exact"'

    codec: str = "slcc"
    profile: str | None = None
    bpp: float | None = None
    step: float | None = None
    psnr: float | None = None
    lossless: bool | None = None
    rate_control: str | None = None
    link_speed: float | None = None
    frame_rate: float | None = None
    buffer: int | None = None
    table: Any = None
    roi: Any = None
    bits: int | None = None
    scale: float | None = None
    metadata: dict[str, Any] | None = None
    nodata: float | str | None = None
    #: The bands of flags or classes, or "all" or "none". By default, those that the metadata shows.
    labels: Sequence[int] | str | None = None
    version: int = LATEST_VERSION
    #: Of the first frame. It counts up through a sequence.
    picture_id: int = 0
    #: One for all frames, one for each, or a clock that is read as each frame starts.
    timestamp: int | Sequence[int] | Callable[[], int] | None = None
    #: The payloads of the frame's HOLES packets. It is not a keyword of `encode`.
    holes: tuple[bytes, ...] = ()
    engine: str = "fast"
    threads: int = field(default_factory=cores)
    extra: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, **keywords: Any) -> "Options":
        """A keyword that is None counts as left out."""
        given = {name: value for name, value in keywords.items() if value is not None}
        own = {name: given.pop(name) for name in _KEYWORDS.intersection(given)}
        return cls(**own, extra=given)

    def __post_init__(self) -> None:
        self._check_values()
        self._check_identity()
        self._check_holes()
        self._check_rate()
        self._check_codec()
        if self.lossless is None:
            self.lossless = not self.traits.default_step and not self.has_rate
        self.lossless = bool(self.lossless)
        if not self.has_rate:
            self.step = self.traits.default_step
        if not self.lossless and not self.has_rate:
            raise Error("lossless=False needs bpp, step or psnr")
        if self.roi and not self.has_rate:
            raise Error("roi needs bpp, step or psnr: a lossless picture cannot be finer")

    def for_frame(self, metadata: dict[str, Any], bits: int | None) -> "Options":
        """These options, plus what a file says about one frame of integers."""
        options = copy.copy(self)
        options.metadata = {**(self.metadata or {}), **metadata}
        options.bits = self.bits or bits
        options.scale = None
        if mosaic := mosaic_size(metadata):
            cells = in_cells((0, 0, *mosaic))
            options.bpp = self.bpp and self.bpp * mosaic[0] * mosaic[1] / (cells[2] * cells[3])
            options.roi = [(*in_cells(region[:4]), region[4]) for region in self.roi or ()]
        return options

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    @property
    def traits(self) -> codecs.Traits:
        return codecs.find(self.codec).traits

    @property
    def has_rate(self) -> bool:
        return bool(self.bpp or self.step or self.psnr or self.link_speed) or "pair" in self.extra

    @property
    def one_pass(self) -> bool:
        """A controller sets each zone's quality from the bytes of those before it."""
        return self.rate_control == "zones" or self.link_speed is not None

    @property
    def coding(self) -> dict[str, Any]:
        """Keywords for the codec's encoders."""
        return {"roi": self.roi} if self.roi else {}

    def why_not_row_by_row(self) -> str | None:
        """The option, if any, that needs the whole frame at once."""
        obstacles = {
            f"codec {self.codec}": not self.traits.zoned,
            'engine="model"': self.engine == "model",
            "psnr": self.psnr,
            "scale": self.scale,
            self.EXACT_RATE: self.bpp and not self.one_pass,
        }
        return next((name for name, found in obstacles.items() if found), None)

    def _check_values(self) -> None:
        choice("codec", self.codec, ALL_CODECS)
        choice("engine", self.engine, ENGINES)
        for name in self._given(*_CHOICES):
            choice(name, getattr(self, name), _CHOICES[name])
        for name in self._given("bpp", "step", "psnr", "link_speed", "frame_rate", "scale"):
            setattr(self, name, positive(name, getattr(self, name)))
        for name in self._given("bits", "buffer"):
            setattr(self, name, integer(name, getattr(self, name), 1))
        if self.metadata is not None and not isinstance(self.metadata, dict):
            raise Error(f"metadata must be a dict, not {type(self.metadata).__name__}")
        if "zone_lines" in self.extra:
            self.extra["zone_lines"] = integer("zone_lines", self.extra["zone_lines"])
        self.threads = thread_count(self.threads)
        if self.roi is not None:
            self.roi = _regions_of_interest(self.roi)

    def _check_identity(self) -> None:
        self.version = integer("version", self.version)
        choice("version", self.version, VERSIONS)
        self.picture_id = _unsigned("picture_id", self.picture_id, 32)
        if self.timestamp is None:
            return
        if self.version == 1:
            raise Error("timestamp needs version=2")
        if isinstance(self.timestamp, Iterable) and not isinstance(self.timestamp, str | bytes):
            self.timestamp = [_unsigned("timestamp", value, 64) for value in self.timestamp]
        elif not callable(self.timestamp):
            self.timestamp = _unsigned("timestamp", self.timestamp, 64)

    def _check_holes(self) -> None:
        if self.nodata is not None:
            self.nodata = nodata_text(self.nodata)
        if isinstance(self.labels, str):
            choice("labels", self.labels, ("all", "none"))
        elif self.labels is not None:
            self.labels = integers("labels", self.labels)
        if self.labels and self.labels != "none" and self.version == 1:
            raise Error("labels needs version=2")

    def identity(self, number: int) -> int:
        """The picture_id of this frame of a sequence."""
        return (self.picture_id + number) % 2**32

    def timestamp_of(self, number: int) -> int | None:
        if self.timestamp is None:
            return None
        if callable(self.timestamp):
            return _unsigned("timestamp", self.timestamp(), 64)
        if not isinstance(self.timestamp, Sequence):
            return self.timestamp
        if number >= len(self.timestamp):
            raise Error(f"timestamp lists {len(self.timestamp)} times, so frame {number} has none")
        return self.timestamp[number]

    def _check_rate(self) -> None:
        if len(rates := self._given(*_TARGETS)) > 1:
            raise Error(f"{' and '.join(rates)} each set the quality: give only one")
        buffered_rate = self._given(*_LINK) == ["buffer"] and self.rate_control == "zones"
        if len(self._given(*_LINK)) not in (0, len(_LINK)) and not buffered_rate:
            raise Error("link_speed, frame_rate and buffer go together: give all three")
        if self.rate_control == "zones" and not self._given("bpp", "link_speed"):
            raise Error('rate_control="zones" needs bpp or link_speed')
        if self.rate_control == "exact" and self.link_speed:
            raise Error('link_speed is met in one pass: leave rate_control out, or give "zones"')
        if self.table is not None and not (
            self.traits.rate_tables and self._given("bpp", "psnr", "link_speed")
        ):
            able = codecs.those_with(lambda other: other.rate_tables)
            raise Error(f"table is for codec {able} with bpp, psnr or link_speed")

    def _check_codec(self) -> None:
        traits, accepted = self.traits, codecs.find(self.codec).keywords
        if traits.default_step and self.lossless:
            raise Error(f"codec {self.codec} cannot be lossless: use slcc, or give bpp or step")
        if self.roi and not traits.regions_of_interest:
            able = codecs.those_with(lambda other: other.regions_of_interest)
            raise Error(f"roi is for codec {able}, not {self.codec}")
        if refused := [name for name in self._given(*_TARGETS) if name not in traits.targets]:
            raise Error(f"codec {self.codec} has no {refused[0]}")
        if self.one_pass and not traits.zoned:
            raise Error(f"codec {self.codec} has no one-pass rate control")
        if self.lossless and self.has_rate and not traits.layered:
            able = codecs.those_with(lambda other: other.layered)
            raise Error(f"codec {self.codec} is either lossless or has a rate; only {able} has two layers")
        if unknown := [name for name in self.extra if name not in accepted]:
            raise Error(f"codec {self.codec} has no option {unknown[0]}; its own are {', '.join(accepted)}")


def _unsigned(name: str, value: Any, bits: int) -> int:
    if integer(name, value, 0) >> bits:
        raise Error(f"{name} must be below 2**{bits}, not {value}")
    return integer(name, value)


_KEYWORDS = frozenset(each.name for each in fields(Options)).difference(_INTERNAL)


def _regions_of_interest(roi: Any) -> list[tuple[Any, ...]]:
    """One (x, y, width, height[, factor]) or several, as a list with every factor filled in."""
    try:
        regions = [tuple(region) for region in (roi if not len(roi) or hasattr(roi[0], "__len__") else [roi])]
    except (TypeError, KeyError):
        regions = [()]
    if any(len(region) not in (4, 5) for region in regions):
        raise Error(f"roi must be (x, y, width, height[, factor]) or a list of those, not {roi!r}")
    return [
        (*integers("roi", region[:4]), positive("the factor of roi", (*region, DEFAULT_ROI_FACTOR)[4]))
        for region in regions
    ]
