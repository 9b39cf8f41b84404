"""A core between a camera that cannot wait and a radio of constant speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from skycodec_hw.config import CoreConfig
from skycodec_model.errors import Error
from skycodec_model.header import Header

from .frames import Frame
from .harness import Harness
from .script import Script

#: Clocks that a core needs between the last register write and a first pixel that cannot wait.
SET_UP = 32


@dataclass(frozen=True)
class Link:
    """The camera's timing and the radio's speed."""

    #: Clocks between lines, and line times between frames.
    line_blanking: int = 8
    frame_blanking: int = 13
    #: As a multiple of the stream's mean rate.
    radio: float = 1.2

    def __post_init__(self) -> None:
        for name in ("line_blanking", "frame_blanking"):
            if not 0 <= getattr(self, name) <= 10**6:
                raise Error(f"{name} must be from 0 to 1000000, not {getattr(self, name)}")
        if not 0.01 <= self.radio < math.inf:
            raise Error(f"radio must be a finite multiple of the mean rate from 0.01, not {self.radio}")

    def frame_clocks(self, config: CoreConfig, header: Header) -> int:
        return (-(-header.width // config.lanes) + self.line_blanking) * (header.height + self.frame_blanking)

    def start(self, core: Harness, headers: Sequence[Header], total_bytes: float) -> float:
        """Put a core that is set up between the two, and return the radio's bytes per clock."""
        speed = self.radio * total_bytes / sum(self.frame_clocks(core.config, header) for header in headers)
        core.idle(SET_UP)
        core.camera(self.line_blanking, self.frame_blanking)
        core.radio(speed)
        return speed


@dataclass(frozen=True)
class Flow:
    """How a core kept up."""

    #: Cycles in which `s_axis_tready` was low under a valid pixel.
    waits: int
    #: A FIFO of this many beats in front of the core would have lost no pixel.
    lag: int
    #: The most bytes that waited in the output buffer.
    buffer_peak: int
    radio_bytes_per_clock: float

    @classmethod
    def of(cls, core: Harness, speed: float) -> "Flow":
        return cls(core.waits, core.lag, core.read(core.registers["buffer_peak"].address), speed)


def fly(
    config: CoreConfig,
    frames: Sequence[Frame],
    link: Link | None = None,
    *,
    seed: int = 0,
    optimise: str = "-O1",
    waves: str | None = None,
) -> Flow:
    """Run frames of one header, and raise CoreError unless every byte and count is the golden model's."""
    script = Script(config)
    script.code(frames)
    with Harness(config, seed=seed, optimise=optimise, waves=waves) as core:
        return play(core, script, [frame.header for frame in frames], link or Link())


def play(core: Harness, script: Script, headers: Sequence[Header], link: Link) -> Flow:
    """Play a script whose frames have these headers, with `link` from the first of them on."""
    first = next(index for index, (step, *_) in enumerate(script.steps) if step == "send")
    received = (arguments[0] for step, *arguments in script.steps if step == "receive")
    core.play(script.steps[:first])
    speed = link.start(core, headers, sum(len(packet.data) for packets in received for packet in packets))
    core.play(script.steps[first:])
    return Flow.of(core, speed)
