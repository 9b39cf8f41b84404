"""What a system around the core must allow for: the most bytes of a frame, and the longest wait for them."""

from skycodec_model.header import Header, View
from skycodec_model.slcc import parameters
from skycodec_model.slcc.geometry import SEGMENT_LINES
from skycodec_model.slcc.steps import FRACTION_BITS
from skycodec_model.stream import write_frame

from ..datapath import WORD_BITS
from . import ans, bitplane, widths
from .blocks import SUBBANDS
from .columns import SUBBANDS as SUBBAND_NAMES
from .options import Options
from .packets import FRAMING_BITS, trailer_bits


def block_bits(config: Options, layer: int) -> int:
    """A bound on the codes of any block."""
    coder = ans if config.tuned else bitplane
    pair = coder.pair_bits(config, layer, widths.magnitude_bits(config, layer))
    return SUBBANDS * config.block[0] * config.pairs * pair + coder.overhead_bits(config, layer)


def frame_bytes(config: Options, header: Header) -> int:
    """A bound on every byte that the core sends for a frame, whatever its pixels and steps."""
    shape, coder = parameters.layout(header), ans if config.tuned else bitplane
    unused = config.bits - header.bits + header.shift + FRACTION_BITS * config.tuned - shape.fraction
    total = 0
    for layer in range(1, shape.layers + 1):
        for grid in shape.grids:
            pairs = (grid.width + grid.width % 2) * -(-grid.height // 2)
            bits = grid.blocks * coder.overhead_bits(config, layer)
            for name in SUBBAND_NAMES[1:] if grid.resolution else SUBBAND_NAMES[:1]:
                magnitude = widths.subband(config, grid.level, name).width - 1 - unused
                bits += pairs * coder.pair_bits(config, layer, magnitude)
            packets = bits // parameters.PACKET_BITS + -(-grid.stripes // grid.segment)
            total += header.bands * (bits + packets * (FRAMING_BITS + WORD_BITS + trailer_bits(config)))
    return total // 8 + len(write_frame(header, [], two_layers=shape.layers == 2))


def latency_lines(config: Options) -> int:
    """The most lines that can follow a line before the last packet that it needs is complete.

    That happens when packets never fill up, and each stays open to its segment's end.
    """
    span = max(SEGMENT_LINES, config.grids[0].period)
    shape, longest = config.geometry(height=16 * span), 0
    for line in range(4 * span, 5 * span):
        for grid, (*_, bottom) in zip(
            shape.grids, shape.windows(View(0, (0, line, 1, 1), (0,))), strict=True
        ):
            stripe = (bottom - 1) // grid.block_height
            longest = max(longest, grid.due(stripe | (grid.segment - 1)) - line)
    return longest
