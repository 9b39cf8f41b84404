"""How much a stream may ask of the decoder."""

from dataclasses import dataclass, fields

from skycodec_model.errors import Error, LimitError
from skycodec_model.header import Header

VALUES_PER_BYTE = 8
SAMPLES_PER_BYTE = 4096


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A stream that goes past one of these is refused with `LimitError`, before memory is set aside."""

    #: Width times height of a frame.
    pixels: int = 2**30
    bands: int = 65535
    #: Pixels times bands.
    samples: int = 2**32
    packet_bytes: int = 2**28
    #: A frame's metadata, once inflated.
    metadata_bytes: int = 2**24
    #: The numbers, strings, lists and objects in it, beyond VALUES_PER_BYTE for each of its bytes in the stream.
    metadata_values: int = 2**18
    #: What salvage may make of damaged frames, beyond SAMPLES_PER_BYTE for each byte of theirs that arrived.
    concealed_samples: int = 2**25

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


class Allowance:
    """One limit, spread over the frames of a stream so that many small frames cannot each use all of it.

    Each byte of a frame pays for `per_byte` units of it. What a frame takes beyond that is drawn from the limit,
    and later frames that take less pay it back.
    """

    def __init__(self, limits: Limits, name: str, per_byte: int) -> None:
        self._limits, self._name, self._per_byte = limits, name, per_byte
        self._drawn = 0

    def _after(self, units: int, size: int) -> int:
        return max(self._drawn + units - self._per_byte * size, 0)

    def allows(self, units: int, size: int) -> bool:
        """Whether a frame of `size` bytes can have so many units."""
        return self._after(units, size) <= int(getattr(self._limits, self._name))

    def take(self, units: int, size: int) -> None:
        """Give it them, or raise LimitError."""
        self._limits.check(self._name, drawn := self._after(units, size))
        self._drawn = drawn


def checked_limits(limits: Limits | None) -> Limits:
    """The `limits` argument of a public function."""
    if limits is not None and not isinstance(limits, Limits):
        raise Error(f"limits must be a skycodec.Limits, not {limits!r}")
    return limits or DEFAULT_LIMITS
