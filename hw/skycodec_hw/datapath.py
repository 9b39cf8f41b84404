"""The ports between the shared shell and a codec's datapath."""

from amaranth import Shape, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from skycodec_model.meter import activity_bits
from skycodec_model.stream import HEAD_FIELDS

from .config import CoreConfig, Table

WORD_BITS = 32
BUFFERED_BITS = 22

#: One per packet. A head with `end` set closes the frame and has no payload.
HEAD = data.StructLayout(
    {name: 8 * HEAD_FIELDS[name] for name in ("kind", "words", "band", "position")}
    | {"end": 1, "two_layers": 1}
)


def sample_shape(config: CoreConfig) -> Shape:
    """A sample after the shift. Without centring it needs a bit more, to hold either signedness."""
    return signed(config.bits + (not config.CENTRED))


def pixel_layout(config: CoreConfig) -> data.StructLayout:
    """A beat of a well-formed frame. The end of a frame is also that of a zone, and of a line."""
    return data.StructLayout(
        {
            "pixels": data.ArrayLayout(data.ArrayLayout(sample_shape(config), config.bands), config.lanes),
            "keep": config.lanes,
            "first": 1,
            "end_of_line": 1,
            "end_of_zone": 1,
            "end_of_frame": 1,
            # With `end_of_frame`: the frame was ended before HEIGHT.
            "cut_short": 1,
        }
    )


def chunk_layout(bits: int, size_unit: int = WORD_BITS) -> data.StructLayout:
    """A beat of a payload, first byte lowest. In the last beat, `size` units of `data` are in use."""
    return data.StructLayout({"data": bits, "size": range(bits // size_unit + 1), "last": 1})


def activity_signature(config: CoreConfig) -> wiring.Signature:
    return stream.Signature(activity_bits(config.bits, config.max_width, config.bands), always_ready=True)


def table_signature(table: Table) -> wiring.Signature:
    """The write port of a table's two banks."""
    return wiring.Signature(
        {"en": Out(1), "bank": Out(1), "addr": Out(range(len(table.init))), "data": Out(table.width)}
    )


class Datapath(wiring.Component):
    """A codec's hardware: pixels in, packet heads and payloads out.

    Members
    -------
    frame
        Constant while any frame is inside, and for 8 cycles before a first pixel.
    idle
        No frame is inside.
    i
        Whole lines of `width` pixels, whatever the camera did: `height` of them, unless `cut_short`. In version 2
        a line's last beat comes only when the next line has begun, and FRAME waits for the first MARK_ROWS lines,
        so the datapath must take these while no head is taken.
    quality
        One token per zone, to be taken when the zone reaches the stage that needs it. A waiting token may be
        replaced, so it must be latched on transfer. Taking it frees the table bank of the token before.
    table
        Writes to the bank that is not in use; only if the codec has a table.
    head, o
        Each packet's head and payload. The bytes that follow an open-ended payload must be zero.
    activity
        The meter's value for each zone; only if the codec asks for it.
    may_shed, congested
        The user would rather lose detail and frames than have the camera wait. While both are high, the shell
        drops each new frame whole.
    buffered
        The bytes that wait for the sink.
    count
        Each zone's bytes; only if the codec counts them itself. Always ready.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.config = config
        members = {
            "frame": In(config.frame_layout),
            "idle": In(1),
            "i": In(stream.Signature(pixel_layout(config))),
            "quality": In(stream.Signature(config.quality_layout)),
            "may_shed": In(1),
            "congested": Out(1),
            "buffered": Out(BUFFERED_BITS),
            "head": Out(stream.Signature(HEAD)),
            "o": Out(stream.Signature(chunk_layout(config.bus_bits))),
        }
        if table := config.table():
            members["table"] = In(table_signature(table))
        if config.TAKES_ACTIVITY:
            members["activity"] = In(activity_signature(config))
        if config.COUNTS_ZONES:
            members["count"] = Out(stream.Signature(32))
        super().__init__(members)
