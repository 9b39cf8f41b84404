"""`slcc` with the controller and the guard around its block coder: what a core does with RATE set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..header import Header, Packet
from ..meter import activities
from ..slcc import codec
from ..slcc.parameters import Roi, layout
from ..slcc.steps import UNIT_CODE
from . import settings
from .controller import Controller, default_buffer


class Coded(NamedTuple):
    packets: list[Packet]
    #: For each zone: its step code, and the bits of layer 1 by scale.
    codes: list[int]
    bits: list[list[int]]
    #: The blocks that the guard left empty.
    skipped: int


class _Codes(list[int]):
    """The zones' step codes, each decided when the coder first asks for it."""

    def __init__(
        self, controller: Controller, image: NDArray[Any], header: Header, announced: Header
    ) -> None:
        self._controller, self._announced = controller, announced
        self._activities = activities(image, header)
        self.bits = [[0] * layout(header).levels for _ in range(header.zones)]

    def __getitem__(self, zone: Any) -> Any:
        while len(self) <= zone:
            if self:
                self._controller.learn(self.bits[len(self) - 1])
            lines = settings.coded_lines(self._announced, len(self))
            self.append(UNIT_CODE + self._controller.decide(self._activities[len(self)], lines))
        return super().__getitem__(zone)


class Encoder:
    """Codes the frames of a sequence. The controller and the guard's count run on from one to the next."""

    def __init__(self) -> None:
        self._controller = Controller()
        #: The bits that a link of exactly the rate would still have to send.
        self.fill = 0

    def encode(
        self,
        image: NDArray[Any],
        header: Header,
        rate: int,
        reserved: int,
        buffer: int | None = None,
        announced_height: int | None = None,
        roi: Sequence[Roi] = (),
    ) -> Coded:
        """An (H, W, C) picture at a RATE, with `reserved` bytes of FRAME and END, and a `buffer` in bytes.

        `announced_height` is HEIGHT, for a frame that was ended before it.
        """
        announced = replace(header, height=announced_height or header.height)
        buffer = buffer or default_buffer(rate, header.width, announced.height)
        guard = settings.guard(announced, rate, buffer)
        self._controller.start(settings.setting(announced, rate, reserved, buffer))
        # Layer 2 is worked out before a block could be skipped, and no rate bounds it anyway.
        guarded = layout(header).layers == 1
        self.fill = self.fill + (8 * reserved) if guarded else 0
        codes = _Codes(self._controller, image, header, announced)
        coder, packets, skipped = codec.FrameCoder(layout(header)), [], 0
        for block in codec.analyse(image, header, codes, roi):
            stripe = block.stripe
            if stripe.grid.level == 1 and stripe.grid.resolution and not (stripe.band or block.column):
                self.fill = max(self.fill - guard.drain, 0)
            skip = self.fill > guard.limit and stripe.grid.resolution > 0
            finished, bits = coder.add(codec.skipped(block) if skip else block)
            packets += finished
            skipped += skip
            self.fill += bits * guarded
            codes.bits[stripe.zone][stripe.grid.level - 1] += bits
        if announced == header:
            self._controller.learn(codes.bits[-1])
        else:
            self._controller.cut_short()
        return Coded(packets, list(codes), codes.bits, skipped)
