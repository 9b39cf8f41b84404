"""How much a stream may ask of the decoder."""

from dataclasses import dataclass, fields

from skycodec_model.errors import Error, LimitError
from skycodec_model.header import Header


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A stream that goes past one of these is refused with `LimitError`, before memory is set aside."""

    #: Width times height of a frame.
    pixels: int = 2**30
    bands: int = 255
    #: Pixels times bands.
    samples: int = 2**32
    packet_bytes: int = 2**28
    #: A frame's metadata, once inflated.
    metadata_bytes: int = 2**24

    def __post_init__(self) -> None:
        for limit in fields(self):
            value = getattr(self, limit.name)
            if not isinstance(value, int) or value < 1:
                raise Error(f"the limit on {limit.name} must be a positive integer, not {value!r}")

    def check(self, name: str, value: int) -> None:
        """Refuse a `value` above the limit of this name."""
        if value > getattr(self, name):
            raise LimitError(
                f"the stream exceeds the limit of {getattr(self, name)} {name.replace('_', ' ')} with "
                f"{value}; if you trust it, raise Limits({name}=...) or --max-{name.replace('_', '-')}"
            )

    def check_frame(self, header: Header) -> None:
        self.check("pixels", header.width * header.height)
        self.check("bands", header.bands)
        self.check("samples", header.width * header.height * header.bands)


DEFAULT_LIMITS = Limits()


def checked_limits(limits: Limits | None) -> Limits:
    """The `limits` argument of a public function."""
    if limits is not None and not isinstance(limits, Limits):
        raise Error(f"limits must be a skycodec.Limits, not {limits!r}")
    return limits or DEFAULT_LIMITS
