"""Whole frames of `slcc` as a core with RATE set codes them: one transform, and three kernel calls for a zone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.header import Header, Packet
from skycodec_model.rate.encoder import Encoder
from skycodec_model.slcc.parameters import Roi
from skycodec_model.slcc.steps import UNIT_CODE

from ...slcc.chains.encoder import Transform, assemble
from ...slcc.chains.layouts import LAST_KEY
from ...stream.bulk import Coded
from .controller import Controller
from .meter import activities
from .rules import coded_lines


def code_frame(
    controller: Controller, image: NDArray[Any], header: Header, threads: int, roi: Sequence[Roi] = ()
) -> tuple[list[int], Coded]:
    """The step codes and the data packets of the frame that `controller` has started."""
    steering, bucket = controller.take_over()
    writer, codes = Transform(image, header, threads, roi).writer(), np.empty(header.zones, np.int64)
    writer.bucket = bucket
    for zone, activity in enumerate(activities(image, header)):
        codes[zone] = UNIT_CODE + steering.decide(activity, coded_lines(header, zone))
        writer.bits[:] = 0
        writer.code((zone + 1) * header.zone_lines if zone + 1 < len(codes) else LAST_KEY, codes)
        steering.learn(writer.level_bits)
    return codes.tolist(), assemble([writer.take()])


def code_frame_by_model(
    controller: Controller, image: NDArray[Any], header: Header, roi: Sequence[Roi] = ()
) -> tuple[list[int], list[Packet]]:
    """The same from the golden model, which has a controller of its own."""
    controller.model = model = controller.model or Encoder()
    rate, reserved, buffer = controller.registers
    coded = model.encode(image, header, rate, reserved, buffer, roi=roi)
    return coded.codes, coded.packets
