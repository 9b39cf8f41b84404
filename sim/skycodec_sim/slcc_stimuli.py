"""Inputs for the benches of the `slcc` core's stages, and what the model says must come out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from amaranth import Module, Mux, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from skycodec_hw.slcc import Config
from skycodec_hw.slcc.blocks import SUBBANDS, gap
from skycodec_hw.streams import Fifo, chain
from skycodec_model.header import Header
from skycodec_model.scenes import scene
from skycodec_model.slcc import ans, bitplane, chains, codec, context, parameters, runs, wavelet
from skycodec_model.slcc.bits import Code, join
from skycodec_model.slcc.geometry import is_long
from skycodec_model.slcc.tables import STATE_BITS, STATES

Array = NDArray[np.int64]
Beat = dict[str, Any]

#: The stages between the codeblock buffers and the packetiser take neither gaps nor stalls.
STEADY = ((0.0, 0.0),)


def frame(config: Config, height: int, width: int, mode: str = "lossy", **options: Any) -> Header:
    """The header of a frame of signed samples that the core can code."""
    header = Header(
        version=config.version,
        codec="slcc",
        profile=config.profile,
        width=width,
        height=height,
        bands=config.bands,
        bits=config.bits,
        signed=True,
    )
    modes = {"lossless": mode == "lossless", "layered": mode == "layered"}
    if config.chained:
        modes["interleave"] = True
    return parameters.configure(header, levels=config.levels, block=config.block, **modes, **options)


def picture(header: Header, content: str = "terrain", seed: int = 0) -> Array:
    """An (H, W, C) scene. In "patches", each 8 x 8 square is noise of its own strength."""
    shape = header.height, header.width, header.bands
    if content != "patches":
        image = scene(*shape, bits=header.bits, signed=True, content=content, seed=seed)
        return image.reshape(shape).astype(np.int64)
    rng = np.random.default_rng(seed)
    weaker = rng.integers(0, header.bits + 4, (header.height // 8 + 1, header.width // 8 + 1, 1))
    weaker = weaker.repeat(8, axis=0).repeat(8, axis=1)[: header.height, : header.width]
    noise = picture(header, "noise", seed)
    return np.sign(noise) * (np.abs(noise) >> weaker)


def taps(profile: str, level: int, half: str, length: int) -> NDArray[np.float64]:
    """By output and input: the weights that lead from a line to the half "L" or "H" of a level."""
    unit = 1 << 40
    low = np.eye(length, dtype=np.int64) * unit
    for finer in range(1, level + 1):
        low, high = wavelet.forward_1d(low, is_long(profile, finer))
    return (low if half == "L" else high) / unit


def worst_case(header: Header, level: int, subband: str, sign: int = 1) -> Array:
    """The picture that drives one coefficient of a subband furthest: each sample has the sign of its weight.

    Green opposes red and blue, which does the same for the colour differences.
    """
    across, down = (
        max(taps(header.profile, level, half, length), key=lambda weights: np.abs(weights).sum())
        for half, length in zip(subband, (header.width, header.height), strict=True)
    )
    signs = sign * np.outer(down, across)[..., None] * np.array([-1, 1, -1])[: header.bands]
    low, high = header.sample_range
    return np.where(signs > 0, high, low)


def sample_beats(planes: Array, lanes: int) -> list[Beat]:
    """(C, H, W) planes as the wavelet takes them."""
    bands, height, width = planes.shape
    return [
        {
            "samples": list(planes[band, y, x : x + lanes]),
            "lone": x + lanes > width,
            "edge": x + lanes >= width,
            "end_of_line": x + lanes >= width and band == bands - 1,
            "end_of_frame": x + lanes >= width and band == bands - 1 and y == height - 1,
        }
        for y in range(height)
        for x in range(0, width, lanes)
        for band in range(bands)
    ]


def subband_beats(planes: Array, config: Config) -> dict[str, list[Beat]]:
    """Each level's subbands, position by position, for (C, H, W) planes."""
    streams = {}
    bands = [wavelet.forward(plane, config.profile, config.levels) for plane in planes]
    for level in range(1, config.levels + 1):
        names, values = ["HL", "LH", "HH"], np.stack([band[-level] for band in bands])
        if level == config.levels:
            names, values = [*names, "LL"], np.concatenate([values, [band[0] for band in bands]], axis=1)
        _, _, height, width = values.shape
        streams[f"level{level}"] = [
            dict(zip(names, values[band, :, y, x], strict=True))
            | {"end_of_line": (x, band) == (width - 1, len(bands) - 1), "last_line": y == height - 1}
            for y, x, band in np.ndindex(height, width, len(bands))
        ]
    return streams


def stripe_beats(header: Header, qualities: Sequence[int]) -> list[Beat]:
    """The schedule, with the end of each zone."""
    shape = parameters.layout(header)
    zones: list[list[Beat]] = [[] for _ in range(header.zones)]
    for stripe in shape.schedule():
        band, grid, number, zone = stripe
        last = number == grid.stripes - 1
        zones[zone].append(
            {
                "zone_end": 0,
                "resolution": grid.resolution,
                "band": band,
                "code": 0 if shape.mode == "lossless" else qualities[zone],
                "number": number % 64,
                "right": grid.width - 1,
                "bottom": (grid.height - 1 if last else -1) % grid.block_height,
                "origin": number == 0,
                "fresh": number % grid.segment == 0,
                "boundary": last or (number + 1) % grid.segment == 0,
                "late": grid.due(number) >= header.height,
                "final": last and (band, grid.resolution) == (header.bands - 1, 0),
            }
        )
        if shape.chained:
            zones[zone][-1]["boundary"] = chains.ends_segment(shape, stripe, grid.columns - 1)
    return [beat for stripes in zones for beat in (*stripes, {"zone_end": 1})]


def coder_frames(config: Config, mode: str) -> Iterator[tuple[str, Array, Header, list[int]]]:
    """Named pictures with their headers and qualities, which between them reach a coder's corners."""
    wide = 2 * config.block[0] + 5
    for height, width, content, qualities in (
        (45, wide, "patches", [0, 700, 1037]),
        (40, wide, "terrain", [850, 1100, 1290]),
        (19, 21, "impulses", [1430, 4095]),
        (9, 24, "noise", [0]),
        (35, 1, "noise", [1, 1500, 900]),
    ):
        header = frame(config, height, width, mode)
        yield f"{mode} {content} {width}x{height}", picture(header, content), header, qualities
    for sign in (1, -1):
        header = frame(config, 25, 25, mode)
        yield f"{mode} worst case {sign}", worst_case(header, config.levels, "HH", sign), header, [0, 1590]


def tag(block: codec.Block, bands: int, layer: int = 1) -> Beat:
    """What goes with a block."""
    band, grid, stripe, _ = block.stripe
    number, segment = stripe * grid.columns + block.column, grid.segment * grid.columns
    last = number == grid.blocks - 1
    return {
        "resolution": grid.resolution,
        "band": band,
        "code": block.code if layer == 1 else 0,
        "origin": number == 0,
        "fresh": number % segment == 0,
        "boundary": last or (number + 1) % segment == 0,
        "final": last and (band, grid.resolution) == (bands - 1, 0),
        "bottom": (grid.height - 1 if stripe == grid.stripes - 1 else -1) % grid.block_height,
    }


def chain_tag(block: codec.Block, shape: parameters.Layout, layer: int = 1) -> Beat:
    """What goes with a block of a chain."""
    return tag(block, shape.bands, layer) | {
        "boundary": chains.ends_segment(shape, block.stripe, block.column),
        "late": chains.is_final(shape, block.stripe.grid, block.stripe.number),
    }


def pair_beats(config: Config, values: Array, block_tag: Beat, **more: Sequence[Any]) -> list[Beat]:
    """A scanned block's clocks. `more` has further fields for each valid one."""
    if config.tuned:
        clocks = [(n, slot[n] if n < len(slot) else None, False) for slot in values for n in range(SUBBANDS)]
    else:
        clocks = [
            (subband, pair, number == len(pairs) - 1)
            for subband, pairs in enumerate(values.reshape(len(values), -1, 2))
            for number, pair in enumerate(pairs)
        ]
    beats, extras = [], iter(zip(*more.values(), strict=True))
    for number, (subband, pair, end) in enumerate(clocks):
        marks = {"valid": pair is not None, "subband": subband, "first": number == 0}
        marks |= {"last": number == len(clocks) - 1} | ({} if config.tuned else {"codeblock_end": end})
        signed = [
            {"magnitude": abs(value), "negative": value < 0} for value in ((0, 0) if pair is None else pair)
        ]
        extra = dict(zip(more, next(extras), strict=True)) if more and pair is not None else {}
        beats.append({"marks": marks, "tag": block_tag, "pair": signed, **extra})
    return beats


def with_gaps(config: Config, blocks: Sequence[list[Beat]]) -> list[Beat]:
    """Blocks as close together as they may be, as the input `i` of `Streamed`."""
    idle = gap(config)
    return [{"i": beat} for beats in blocks for beat in (*beats, *[{"tag": beats[0]["tag"]}] * idle)]


def valid_only(blocks: Sequence[list[Beat]]) -> list[Beat]:
    """What `Streamed` gives for blocks."""
    return [beat for beats in blocks for beat in beats if beat["marks"]["valid"]]


def classes(config: Config, block: Array) -> list[int]:
    """The context of each pair of a block of `tuned`."""
    sums = np.abs(block).sum(axis=2).tolist()
    rule, seed = (runs, sum(sums[-1]).bit_length()) if config.chained else (context, context.seed(sums[-1]))
    return [number for slot in range(len(sums)) for number in rule.classes(sums, slot, config.pairs, seed)]


def planes(block: Array) -> list[int]:
    """The stack length for each pair of a block of `paper`."""
    return [bitplane.stack_length(codeblock) for codeblock in block for _ in range(codeblock.size // 2)]


class CodedBlock(NamedTuple):
    """A block of `tuned`, with its track's states after it as a trailer holds them."""

    zone: int
    tag: Beat
    values: Array
    codes: list[Code]
    states: int


def coded_blocks(image: Array, header: Header, qualities: Sequence[int]) -> Iterator[CodedBlock]:
    """Layer 1 of a frame of `tuned`."""
    shape = parameters.layout(header)
    tracks: dict[Any, tuple[list[int], int]] = {}
    for block in codec.analyse(image, header, qualities):
        block_tag, track = tag(block, header.bands), block.stripe[:2]
        states, code = ([STATES] * SUBBANDS, block.code) if block_tag["fresh"] else tracks[track]
        earlier = None if code == block.code else code
        codes = ans.encode_block(block.layers[0], states, earlier, shape.block_height, shape.tables)
        tracks[track] = states, block.code
        word = join(*((state - STATES, STATE_BITS) for state in states)).value
        yield CodedBlock(block.stripe.zone, block_tag, block.layers[0], codes, word)


def payload_beats(payload: bytes | memoryview) -> list[Beat]:
    """A payload on the 64-bit bus."""
    words = [payload[start : start + 8] for start in range(0, len(payload), 8)]
    beats: list[Beat] = [{"data": int.from_bytes(word, "little"), "last": 0} for word in words]
    beats[-1] |= {"last": 1, "size": len(words[-1]) // 4}
    return beats


class Streamed(wiring.Component):
    """Gives a stage without handshakes the streams that `run_streams` drives.

    A beat of the stream `clocks` is one clock's value of the `inputs`, which are zero without one; it waits
    while `wait` is true for it. Each of the `outputs` becomes a stream of the clocks in which its marks are
    valid, and must not be stalled. Streams in `held` ignore `ready`, so get a FIFO. Other ports pass through.
    """

    def __init__(
        self,
        dut: wiring.Component,
        inputs: Sequence[str] = ("i",),
        outputs: Sequence[str] = ("o",),
        wait: Callable[[data.View], Value] | None = None,
        held: Sequence[str] = (),
    ) -> None:
        self.dut, self.inputs, self.outputs, self.wait, self.held = dut, inputs, outputs, wait, held
        members: Mapping[str, wiring.Member] = dut.signature.members
        self.others = [name for name in members if name not in (*inputs, *outputs)]
        ports = {name: members[name] for name in self.others}
        ports |= {name: Out(stream.Signature(members[name].shape)) for name in outputs}
        if inputs:
            ports["clocks"] = In(stream.Signature(data.StructLayout({n: members[n].shape for n in inputs})))
        super().__init__(ports)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.dut = dut = self.dut
        if self.inputs:
            m.d.comb += self.clocks.ready.eq(~self.wait(self.clocks.payload) if self.wait else 1)
        for name in self.inputs:
            moves = self.clocks.valid & self.clocks.ready
            m.d.comb += getattr(dut, name).eq(Mux(moves, self.clocks.payload[name], 0))
        for name in self.outputs:
            inner, outer = getattr(dut, name), getattr(self, name)
            m.d.comb += [outer.payload.eq(inner), outer.valid.eq(inner.marks.valid)]
        for name in self.held:
            chain(m, getattr(dut, name), Fifo(getattr(dut, name).payload.shape(), 256), getattr(self, name))
        outers = {path: port for path, _, port in self.signature.flatten(self)}
        for path, member, inner in dut.signature.flatten(dut):
            if path[0] in self.others and path[0] not in self.held:
                m.d.comb += inner.eq(outers[path]) if member.flow == In else outers[path].eq(inner)
        return m
