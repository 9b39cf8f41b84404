"""The top level, and the settings that it is built for."""

from dataclasses import dataclass
from typing import Any

from amaranth import ClockDomain, ClockSignal, Instance, Module, ResetSignal, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from skycodec_hw.axi import video_signature
from skycodec_hw.core import core_verilog
from skycodec_hw.registers import ERRORS, Control, RegisterMap, Status
from skycodec_hw.slcc import Config, Rate
from skycodec_hw.verilog import convert
from skycodec_model.errors import Error
from skycodec_model.header import Header
from skycodec_model.rate.settings import RATE_BITS
from skycodec_model.slcc import parameters

from .parts import CameraPort, Pattern, Serialiser, SetUp, Uart

TOP = "downlink"
CLOCK_HZ = 25_000_000
BITS, OUTPUT_BUFFER, BLANK_LINES = 14, 16384, 13
#: A lost byte spoils one packet, so they are kept short.
PACKET_BYTES = 1024
#: The UART is this much faster than the rate that the core is given.
MARGIN = 1.02
UART_BITS_PER_BYTE = 10


@dataclass(frozen=True)
class Settings:
    """The picture and the link. The core's rate follows from them."""

    width: int = 640
    height: int = 512
    fps: float = 9
    baud: int = 3_000_000

    def __post_init__(self) -> None:
        if min(self.width, self.height) < 1 or not self.fps > 0:
            raise Error(
                f"width, height and fps must be above 0, not {self.width}, {self.height} and {self.fps}"
            )
        if not 1200 <= self.baud <= CLOCK_HZ // 8:
            raise Error(f"baud must be from 1200 to {CLOCK_HZ // 8}, not {self.baud}")
        if self.line_clocks < self.width + 8:
            raise Error(f"at {self.fps} fps a line has {self.line_clocks} clocks, too few for its pixels")
        if self.rate < 1:
            raise Error(f"{self.baud} baud leave less than 1/{2**RATE_BITS} bit for each pixel")

    @property
    def line_clocks(self) -> int:
        return int(CLOCK_HZ / self.fps / (self.height + BLANK_LINES))

    @property
    def rate(self) -> int:
        """RATE: what the UART carries in the time of a line, over its pixels."""
        line_bits = 8 * self.baud / UART_BITS_PER_BYTE * self.line_clocks / CLOCK_HZ
        return min(int(2**RATE_BITS * line_bits / self.width / MARGIN), BITS << RATE_BITS)

    @property
    def bpp(self) -> float:
        return self.rate / 2**RATE_BITS

    @property
    def core(self) -> Config:
        return Config(bits=BITS, max_width=self.width, layers=1, output_buffer=OUTPUT_BUFFER)

    def writes(self) -> list[tuple[int, int]]:
        """What the core is told after reset."""
        header = Header(version=2, codec="slcc", width=self.width, height=self.height, bits=BITS)
        header = parameters.configure(header, packet_bytes=PACKET_BYTES)
        registers = RegisterMap(self.core)
        # No host reads the counts, and a camera may be in mid-frame at reset.
        alarms = ERRORS & ~(Status.COUNT_LOST | Status.STRAY_PIXELS)
        return [
            *registers.frame_writes(header),
            *registers.quality_writes(header, Rate(self.rate, OUTPUT_BUFFER)),
            (registers["irq_enable"].address, int(alarms)),
            (registers["control"].address, int(Control.ENABLE | Control.SHED)),
        ]


class Downlink(wiring.Component):
    """The whole FPGA. The LEDs show: set up, bytes are leaving, the core reported an error, a pixel was lost."""

    clock: In(1)
    reset_button: In(1)
    use_pattern: In(1)
    camera_clock: In(1)
    camera_frame_valid: In(1)
    camera_line_valid: In(1)
    camera_data: In(BITS)
    uart_tx: Out(1)
    leds: Out(4)

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        super().__init__()

    def _make_domains(self, m: Module) -> None:
        """`sync` is reset for 8 clocks after power-up, and by the button."""
        m.domains += [
            ClockDomain("sync"),
            *(ClockDomain(name, reset_less=True) for name in ("boot", "camera")),
        ]
        age, pressed = Signal(4), Signal()
        m.submodules.button = FFSynchronizer(self.reset_button, pressed, o_domain="boot")
        with m.If(pressed):
            m.d.boot += age.eq(0)
        with m.Elif(~age[-1]):
            m.d.boot += age.eq(age + 1)
        m.d.comb += [
            ClockSignal("boot").eq(self.clock),
            ClockSignal().eq(self.clock),
            ResetSignal().eq(~age[-1]),
            ClockSignal("camera").eq(self.camera_clock),
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        settings, config = self._settings, self._settings.core
        self._make_domains(m)
        m.submodules.set_up = set_up = SetUp(settings.writes())
        m.submodules.port = camera = CameraPort(BITS)
        m.submodules.pattern = pattern = Pattern(
            BITS, settings.width, settings.height, settings.line_clocks, BLANK_LINES
        )
        m.submodules.serialiser = serialiser = Serialiser(config.bus_bits)
        m.submodules.uart = uart = Uart(CLOCK_HZ, settings.baud)
        wiring.connect(m, serialiser.o, uart.i)

        # The source that is not chosen runs on unheard, and so do both until the core is set up.
        video, use_pattern = video_signature(config.pixel_bus_bits).create(), Signal()
        m.submodules.switch = FFSynchronizer(self.use_pattern, use_pattern)
        for source, chosen in ((camera.video, ~use_pattern), (pattern.video, use_pattern)):
            m.d.comb += source.tready.eq(video.tready | ~chosen | ~set_up.done)
            with m.If(chosen & set_up.done):
                m.d.comb += [
                    getattr(video, name).eq(getattr(source, name))
                    for name in ("tdata", "tuser", "tlast", "tvalid")
                ]

        # The core is the file that `skycodec verilog` writes.
        buses = {"s_axis": video, "m_axis": serialiser.packets, "s_axil": set_up.axi}
        pins = [
            ("i" if member.flow == Out else "o", f"{bus}_{name}", getattr(interface, name))
            for bus, interface in buses.items()
            for name, member in interface.signature.members.items()
        ]
        m.submodules.core = Instance(
            config.top, *pins, i_aclk=ClockSignal(), i_aresetn=~ResetSignal(), o_irq=self.leds[2]
        )
        m.d.comb += [
            camera.frame_valid.eq(self.camera_frame_valid),
            camera.line_valid.eq(self.camera_line_valid),
            camera.data.eq(self.camera_data),
            pattern.enable.eq(set_up.done),
            self.uart_tx.eq(uart.tx),
            self.leds[0].eq(set_up.done),
            self.leds[1].eq(uart.i.valid),
            self.leds[3].eq(camera.overflow),
        ]
        return m


def verilog(settings: Settings) -> str:
    """The top level and the core: the one text that is both simulated and synthesised."""
    return convert(Downlink(settings), TOP) + core_verilog(settings.core)
