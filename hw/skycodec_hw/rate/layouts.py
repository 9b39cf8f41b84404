"""The sizes and ports of the rate controller."""

from dataclasses import dataclass

from amaranth import signed
from amaranth.lib import data

from skycodec_model.rate.controller import COST_BITS, HORIZON_LINES, MOST_BUFFER_COST, RATE_BITS

#: Levels, contrasts and their differences, in 64ths of an octave.
LEVEL = signed(15)
#: The BUFFER register, in bytes.
BUFFER_BITS = 24
#: The EXTRA_BYTES register, and in bits all of a frame that is outside its zones.
EXTRA_BITS = 16
RESERVED_BITS = EXTRA_BITS + 4
#: A map holds a contrast plus this in 12 bits, and an activity in quarter octaves plus the second in 7.
CONTRAST_BIAS, ACTIVITY_BIAS = 1024, 8
MOST_ZONE_LINES = 255 * 16


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """What the controller must know of its core."""

    max_width: int
    bands: int
    #: Picture lines in a stripe of the finest scale, and for each scale the line that completes its first stripe.
    period: int
    first_dues: tuple[int, ...]
    activity_bits: int
    #: Of the bits that one scale takes in one zone.
    count_bits: int = 32

    @property
    def scales(self) -> int:
        return len(self.first_dues)

    @property
    def accumulator_bits(self) -> int:
        """For a height, a sum of a few costs, and one and a half times a frame's bits in 256ths; with a sign."""
        frame = (self.max_width * HORIZON_LINES) << self.rate_bits
        return 1 + max(
            33, self.cost_bits + 4, (3 * frame // 2).bit_length(), self.count_bits, self.activity_bits
        )

    @property
    def rate_bits(self) -> int:
        """RATE goes up to 32 bits for each sample."""
        return RATE_BITS + 5 + (self.bands - 1).bit_length()

    @property
    def lines(self) -> range:
        return range(HORIZON_LINES + self.first_dues[-1] + 1)

    @property
    def cost_bits(self) -> int:
        """Of twice the largest frame or buffer."""
        frame = HORIZON_LINES << (self.rate_bits + COST_BITS - RATE_BITS)
        return (2 * max(frame - 1, MOST_BUFFER_COST)).bit_length()

    @property
    def setting(self) -> data.StructLayout:
        """As the model's `Setting`, but `buffer` is the register: bytes, or 0 for the default."""
        return data.StructLayout({
            "width": range(self.max_width + 1),
            "height": 32,
            "zone_lines": range(MOST_ZONE_LINES + 1),
            "rate": self.rate_bits,
            "buffer": BUFFER_BITS,
            "reserved": RESERVED_BITS,
            "finest": signed(10),
            "coarsest_first": 10,
        })  # fmt: skip

    @property
    def count(self) -> data.StructLayout:
        """One scale of a zone. `cut_short` is set in every scale of a zone that ends its frame before HEIGHT."""
        return data.StructLayout({"bits": self.count_bits, "cut_short": 1})

    @property
    def guard(self) -> data.StructLayout:
        """As the model's `Guard`, and the setting's `reserved`."""
        line_bits = self.max_width.bit_length() + self.rate_bits - RATE_BITS
        frame_bits = line_bits + (HORIZON_LINES - 1).bit_length()
        drain_bits = line_bits + (self.period - 1).bit_length()
        limit_bits = max(BUFFER_BITS + 3, frame_bits, drain_bits)
        return data.StructLayout({"drain": drain_bits, "limit": limit_bits, "reserved": RESERVED_BITS})

    @property
    def map_entry(self) -> data.StructLayout:
        """Every zone starts with an entry of scale 0, which has its activity too."""
        fields = {
            "scale": range(self.scales),
            "lines": range(HORIZON_LINES + 1),
            "contrast": 12,
            "activity": 7,
        }
        return data.StructLayout(fields)
