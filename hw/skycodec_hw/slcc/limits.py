"""What a system around the core must allow for: the most bytes of a frame, and the longest wait for them."""

from types import ModuleType

from skycodec_model.header import NO_STAMP, Header, Stamp, View
from skycodec_model.slcc import chains, parameters
from skycodec_model.slcc.geometry import SEGMENT_LINES, Grid
from skycodec_model.slcc.steps import FRACTION_BITS
from skycodec_model.stream import write_frame

from ..datapath import WORD_BITS
from . import ans, bitplane, runs, widths
from .blocks import SUBBANDS
from .columns import SUBBANDS as SUBBAND_NAMES
from .options import Options
from .packets import trailer_bits


def _coder(config: Options) -> ModuleType:
    return runs if config.chained else ans if config.tuned else bitplane


def block_bits(config: Options, layer: int) -> int:
    """A bound on the codes of any block."""
    coder = _coder(config)
    pair = coder.pair_bits(config, layer, widths.magnitude_bits(config, layer))
    return SUBBANDS * config.block[0] * config.pairs * pair + coder.overhead_bits(config, layer)


def frame_bytes(config: Options, header: Header) -> int:
    """A bound on every byte that the core sends for a frame, whatever its pixels and steps."""
    shape, coder = parameters.layout(header), _coder(config)
    unused = config.bits - header.bits + header.shift + FRACTION_BITS * config.tuned - shape.fraction
    # A packet may also be padded to a word.
    trailer = 8 * chains.TRAILER_BYTES if config.chained else trailer_bits(config)
    per_packet, total = (8 * header.framing_bytes) + trailer + WORD_BITS, 0
    for layer in range(1, shape.layers + 1):
        for grid in shape.grids:
            pairs = (grid.width + (grid.width % 2)) * -(-grid.height // 2)
            bits = grid.blocks * coder.overhead_bits(config, layer)
            for name in SUBBAND_NAMES[1:] if grid.resolution else SUBBAND_NAMES[:1]:
                # A chain has the differences of LL.
                magnitude = widths.subband(config, grid.level, name).width - (
                    not config.chained or name != "LL"
                )
                bits += pairs * coder.pair_bits(config, layer, magnitude - unused)
            total += header.bands * (bits + (_packets(shape, grid, bits) * per_packet))
    stamp = Stamp(timestamp=0, signature=0) if header.version > 1 else NO_STAMP
    return (total // 8) + len(write_frame(header, [], two_layers=shape.layers == 2, stamp=stamp))


def _packets(shape: parameters.Layout, grid: Grid, bits: int) -> int:
    """A bound on the packets that end because of a track with so many bits."""
    if not shape.chained:
        return (bits // parameters.PACKET_BITS) + -(-grid.stripes // grid.segment)
    full = min(shape.slice_bits or chains.PACKET_BITS, chains.PACKET_BITS)
    segments = 0 if grid.resolution else -(-grid.stripes // shape.segment_stripes)
    return -(-bits // full) + -(-grid.blocks // chains.MAX_BLOCKS) + segments


def latency_lines(config: Options) -> int:
    """The most lines that can follow a line before the last packet that it needs is complete.

    That happens when packets never fill up, and each stays open to its segment's end. For chains it is
    the figure of SEGMENT's reset value.
    """
    low = config.grids[0]
    span = config.default_segment * low.period if config.chained else max(SEGMENT_LINES, low.period)
    shape, longest = config.geometry(height=32 * span), 0
    for line in range(4 * span, 5 * span):
        for grid, (*_, bottom) in zip(
            shape.grids, shape.windows(View(0, (0, line, 1, 1), (0,))), strict=True
        ):
            stripe = (bottom - 1) // grid.block_height
            sent = grid.due(stripe | (grid.segment - 1))
            if config.chained:
                first_end = low.due(config.default_segment - 1)
                sent = first_end + (span * -((first_end - grid.due(stripe)) // span))
            longest = max(longest, sent - line)
    return longest
