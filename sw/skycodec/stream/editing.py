"""New streams from old ones without recoding: a part of the picture, or the layers apart and together."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import EndFlag, Header, Kind, Packet, is_layer2

from .. import codec
from . import container, reader
from .limits import Limits, checked_limits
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
    everything = [*frame.optional(), *packets]
    return container.write_frame(
        header, everything, frame=frame.number, two_layers=two_layers, fault=frame.fault
    )


def extract(
    data: Bytes,
    *,
    reduce: int = 0,
    region: Sequence[int] | None = None,
    layers: int | None = None,
    components: Sequence[int] | None = None,
    limits: Limits | None = None,
) -> bytes:
    """Cut a smaller stream, which decodes to what `decode` returns for the whole one with these keywords."""
    selection = Selection.of(reduce, region, layers, components)
    limits, pieces = checked_limits(limits), []
    for frame in _frames(reader.as_buffer(data), limits):
        header, view = frame.header, selection.view(frame.header, frame.metadata(limits))
        two_layers = selection.uses_layer2(frame)
        packets = frame.packets(selection.heads(frame, view))
        if view != header.full_view:
            header = dataclasses.replace(header, view=view)
        pieces.append(_write(frame, header, packets, two_layers))
    return b"".join(pieces)


def split_layers(data: Bytes, *, limits: Limits | None = None) -> tuple[bytes, bytes]:
    """Layer 1, a valid stream, and layer 2, which only `join` reads: what a core sends to `tdest` 0 and 1."""
    first, second = [], []
    for frame in _frames(reader.as_buffer(data), checked_limits(limits)):
        if not frame.layer2:
            raise Error(
                f"the frame at byte {frame.start} has one layer; slcc writes two if lossless has a rate"
            )
        packets = frame.packets()
        first.append(_write(frame, frame.header, [p for p in packets if not is_layer2(p.kind)], False))
        second += [container.write_packet(p, frame.number) for p in packets if is_layer2(p.kind)]
        flags = EndFlag.LAYER2 | EndFlag.FAULT * frame.fault
        end = Packet(Kind.END, flags, frame.check, container.header_payload(frame.header))
        second.append(container.write_packet(end, frame.number))
    return b"".join(first), b"".join(second)


def _stored_layers(data: Buffer, limits: Limits) -> Iterator[tuple[Packet, int, list[Packet]]]:
    """Each frame's END, number and packets in a stored layer 2."""
    packets: list[Packet] = []
    numbers = set()
    try:
        for packet, number, start in reader.read_packets(data, limits):
            numbers.add(number)
            if len(numbers) > 1:
                raise DamageError(f"the packet at byte {start} follows a frame that has no END")
            if is_layer2(packet.kind):
                packets.append(packet)
            elif packet.kind == Kind.END and packet.band & EndFlag.LAYER2:
                yield packet, numbers.pop(), packets
                packets = []
            else:
                raise Error(f"the packet at byte {start} of the second stream is not of layer 2")
        if packets:
            raise DamageError(f"the stream ends at byte {len(data)}, before the end of a frame")
    except DamageError as error:
        raise DamageError(f"layer 2: {error}") from error


def _check_coverage(frame: Frame, first: list[Packet], second: list[Packet]) -> None:
    """The check in END leaves layer 2 out, so its packets are counted against the blocks of layer 1."""
    trailer, balance = codec.layout("slcc").trailer, Counter[tuple[int, int]]()
    for sign, packets in ((1, first), (-1, second)):
        for packet in packets:
            balance[packet.kind & 0x0F, packet.band] += sign * trailer(packet.payload)["blocks"]
    # The layers of a cut stream reach different distances past its view.
    unequal = frame.header.view is None and any(balance.values())
    if unequal or len({(p.kind, p.band, p.position) for p in second}) < len(second):
        raise DamageError(f"layer 2 of the frame at byte {frame.start} has a lost or repeated packet")


def join(layer1: Bytes, layer2: Bytes, *, limits: Limits | None = None) -> bytes:
    """Put the layers together again, giving back the bytes that `split_layers` was given.

    Frames are matched by their number and the check in their ENDs, so a stored layer 2 may hold frames whose
    layer 1 never arrived. A frame of `layer1` without its layer 2 is an error.
    """
    limits = checked_limits(limits)
    stored = {
        (number, end.position, bytes(end.payload)): packets
        for end, number, packets in _stored_layers(reader.as_buffer(layer2), limits)
    }
    pieces = []
    for frame in _frames(reader.as_buffer(layer1), limits):
        if frame.layer2:
            raise Error(f"the frame at byte {frame.start} of the first stream already has its layer 2")
        payload = container.header_payload(frame.header)
        second = stored.get((frame.number % 256, frame.check, payload + bytes(-len(payload) % 4)))
        if second is None:
            raise Error(
                f"the second stream holds no layer 2 for the frame at byte {frame.start} of the first"
            )
        if not codec.two_layers(frame.header):
            raise DamageError(f"the frame at byte {frame.start} was not coded in two layers")
        packets = frame.packets()
        _check_coverage(frame, packets, second)
        packets = codec.zoned(frame.header.codec).order(frame.header, packets + second)
        pieces.append(_write(frame, frame.header, packets, True))
    return b"".join(pieces)
