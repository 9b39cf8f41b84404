"""New streams from old ones without any loss: a part of the picture, or the layers apart and together."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import MORE_PIECES, Header, Kind, Packet

from .. import codec
from ..holes import boxes
from . import container, passes, reader
from .framing import Found
from .limits import Limits, checked_limits
from .pictures import Picture
from .reader import Buffer, Bytes, Frame
from .views import Selection


def _frames(data: Buffer, limits: Limits) -> Iterator[Frame]:
    if reader.is_jpeg(data):
        raise Error("this is a JPEG file; only dct and slcc streams can be cut or joined")
    for frame in reader.read_frames(data, limits):
        if not codec.of(frame.header).traits.zoned:
            raise Error(f"{frame.header.codec} cannot be cut or joined; `skycodec planes` takes it apart")
        yield frame


def _write(frame: Frame, header: Header, packets: list[Packet], two_layers: bool) -> bytes:
    """A new frame of the same picture. A part of the picture has no signature."""
    stamp = frame.stamp
    if header != frame.header:
        stamp = dataclasses.replace(stamp, signature=None, announced_height=None)
    everything = [*boxes.for_view(frame.optional(), header), *packets]
    return container.write_frame(
        header, everything, frame=frame.number, two_layers=two_layers, fault=frame.fault, stamp=stamp
    )


def _layer(packets: list[Found], second: bool) -> bytes:
    return b"".join(packet.raw for packet in packets if packet.of_layer2 == second)


def _cut(frame: Frame, selection: Selection, limits: Limits) -> bytes:
    metadata = frame.metadata(limits)
    view, two_layers = selection.view(frame.header, metadata), selection.uses_layer2(frame)
    if view.reduce:
        boxes.warn_if_mixed(frame.header, metadata)
    if view == frame.header.full_view:
        return b"".join(packet.raw for packet in reader.sent_packets(frame, layer2=two_layers))
    packets = frame.packets(selection.heads(frame, view))
    packets = codec.zoned(frame.header.codec).cut(frame.header, packets, view)
    return _write(frame, dataclasses.replace(frame.header, view=view), packets, two_layers)


def extract(
    data: Bytes,
    *,
    reduce: int = 0,
    region: Sequence[int] | None = None,
    layers: int | None = None,
    components: Sequence[int] | None = None,
    wanted: Sequence[dict[str, Any]] | None = None,
    limits: Limits | None = None,
) -> bytes:
    """Cut a smaller stream, which decodes to what `decode` returns for the whole one with these keywords.

    With `wanted`, a list from `missing`, the result is instead just the packets that it names, for `merge`.
    """
    selection, limits = Selection.of(reduce, region, layers, components), checked_limits(limits)
    if wanted is None:
        return b"".join(_cut(frame, selection, limits) for frame in _frames(reader.as_buffer(data), limits))
    if selection != Selection():
        raise Error(
            "wanted names the packets to cut, so it does not go with reduce, region, layers or components"
        )
    return passes.wanted_packets(reader.as_buffer(data), wanted, limits)


def split_layers(data: Bytes, *, limits: Limits | None = None) -> tuple[bytes, bytes]:
    """Layer 1, a valid stream, and layer 2, which only `join` reads: what a core sends to `tdest` 0 and 1."""
    first, second = [], []
    for frame in _frames(reader.as_buffer(data), checked_limits(limits)):
        if not frame.layer2:
            raise Error(
                f"the frame at byte {frame.start} has one layer; slcc writes two if lossless has a rate"
            )
        sent = reader.sent_packets(frame)
        first.append(_layer(sent, second=False))
        second.append(_layer(sent, second=True))
    return b"".join(first), b"".join(second)


def _tie(end: Found) -> tuple[Any, ...]:
    """What the last packets of a frame's two ENDs have in common."""
    return end.number, end.mark, end.sequence, end.link, end.position, bytes(end.payload)


def _stored_layers(data: Buffer, limits: Limits) -> Iterator[list[Found]]:
    """Each frame's packets in a stored layer 2, up to its END."""
    packets: list[Found] = []
    try:
        for packet in reader.checked_packets(data, limits):
            if packets and (packet.number, packet.mark) != (packets[0].number, packets[0].mark):
                raise DamageError(
                    f"the packet at byte {packet.start} is another picture's, or follows a frame that has no END"
                )
            if not packet.of_layer2:
                raise Error(f"the packet at byte {packet.start} of the second stream is not of layer 2")
            packets.append(packet)
            if packet.kind == Kind.END and (packet.mark is None or not packet.position & MORE_PIECES):
                yield packets
                packets = []
        if packets:
            raise DamageError(f"the stream ends at byte {len(data)}, before the end of a frame")
    except DamageError as error:
        raise DamageError(f"layer 2: {error}") from error


def _check_coverage(frame: Frame, first: list[Packet], second: list[Packet]) -> None:
    """The check of version 1 leaves layer 2 out, so its packets are counted against the blocks of layer 1."""
    trailer, balance = codec.layout("slcc").trailer, Counter[tuple[int, int]]()
    for sign, packets in ((1, first), (-1, second)):
        for packet in packets:
            balance[packet.kind & 0x0F, packet.band] += sign * trailer(packet.payload)["blocks"]
    # The layers of a cut stream reach different distances past its view.
    unequal = frame.header.view is None and any(balance.values())
    if unequal or len({(p.kind, p.band, p.position) for p in second}) < len(second):
        raise DamageError(f"layer 2 of the frame at byte {frame.start} has a lost or repeated packet")


def _joined_version_1(frame: Frame, second: list[Found]) -> bytes:
    packets, refinements = frame.packets(), [packet.packet for packet in second[:-1]]
    _check_coverage(frame, packets, refinements)
    return _write(
        frame, frame.header, codec.zoned(frame.header.codec).order(frame.header, packets + refinements), True
    )


def _joined(frame: Frame, first: list[Found], second: list[Found]) -> bytes:
    """The sequence numbers give the order, and END's checks cover both layers."""
    picture, refinements = Picture(first[0].number, frame.mark), Picture(first[0].number, frame.mark)
    for layer, packets in ((picture, first), (refinements, second)):
        for packet in packets:
            layer.add(packet)
    picture.absorb(refinements)
    if not picture.whole or picture.awaits_layer2 or picture.held != len(first) + len(second):
        raise DamageError(
            f"layer 2 of the frame at byte {frame.start} has a packet that is lost, repeated or another picture's"
        )
    return picture.data()


def join(layer1: Bytes, layer2: Bytes, *, limits: Limits | None = None) -> bytes:
    """Put the layers together again, giving back the bytes that `split_layers` was given.

    Frames are matched by their number and the check in their ENDs, so a stored layer 2 may hold frames whose
    layer 1 never arrived. A frame of `layer1` without its layer 2 is an error.
    """
    limits = checked_limits(limits)
    stored = {_tie(packets[-1]): packets for packets in _stored_layers(reader.as_buffer(layer2), limits)}
    pieces = []
    for frame in _frames(reader.as_buffer(layer1), limits):
        if frame.layer2:
            raise Error(f"the frame at byte {frame.start} of the first stream already has its layer 2")
        first = reader.sent_packets(frame)
        second = stored.get(_tie(first[-1]))
        if second is None:
            raise Error(
                f"the second stream holds no layer 2 for the frame at byte {frame.start} of the first"
            )
        if not codec.two_layers(frame.header):
            raise DamageError(f"the frame at byte {frame.start} was not coded in two layers")
        pieces.append(
            _joined_version_1(frame, second) if frame.header.version == 1 else _joined(frame, first, second)
        )
    return b"".join(pieces)
