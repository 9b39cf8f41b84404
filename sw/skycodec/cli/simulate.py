"""The host's part of running pictures through a core: what the software on board would do.

This loads the simulation packages, so only the commands that need it import it.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from skycodec_hw.config import CoreConfig, config_class
from skycodec_hw.registers import ERRORS, Control, Status
from skycodec_hw.slcc import Rate
from skycodec_model.errors import Error
from skycodec_model.header import Header, Kind, Packet, is_layer2
from skycodec_model.rate.encoder import Encoder
from skycodec_model.signature import stamp
from skycodec_model.slcc import chains
from skycodec_model.slcc import parameters as slcc_parameters
from skycodec_model.stream import read_packet
from skycodec_sim import flight
from skycodec_sim.frames import Coded, Frame, Rerun, video
from skycodec_sim.harness import CoreError, Harness
from skycodec_sim.slcc import rated

from .. import codec, files
from ..encoding.frames import code_in_one_pass, encode_frame
from ..encoding.options import Options
from ..encoding.plan import Plan, new_controller, plan_frame
from ..stream import container

#: Cores are generated at least this wide, so that most pictures share one build.
USUAL_WIDTH = 2048
MAX_STALL = 0.99


@dataclass
class Simulation:
    """What came of running frames through a core."""

    #: The stream, as `encode` writes it.
    data: bytes = b""
    #: Whether the software encoder, run beside the core, wrote the same bytes.
    bit_exact: bool = True
    samples: int = 0
    #: From each frame's first input beat to its last output beat, summed over frames and bands.
    cycles: int = 0
    #: The same, to the last input beat.
    input_cycles: int = 0
    #: What ZONE_BYTES gave for each zone.
    zone_bytes: list[int] = field(default_factory=list)
    #: The core of the last frame.
    config: CoreConfig | None = None
    #: How it kept up with the camera and the radio, if there was a link.
    flow: flight.Flow | None = None

    @property
    def samples_per_clock(self) -> float:
        return self.samples / self.cycles


def core_options(core: str, **keywords: Any) -> Options:
    """The options of `encode` as a core takes them: a rate is met in one pass unless they say otherwise."""
    latest = config_class(core).VERSIONS[-1]
    if keywords.get("bpp") is not None and keywords.get("rate_control") is None:
        keywords["rate_control"] = "zones"
    options = Options.of(codec=core, **keywords | {"version": keywords.get("version") or latest})
    if options.roi:
        raise Error("a core has one quality per zone, so it cannot code a roi: use encode")
    if options.link_speed:
        raise Error("link_speed needs zones to be coded twice, which a core cannot do: give bpp")
    return options


def _is_chained(header: Header) -> bool:
    return header.codec == "slcc" and slcc_parameters.layout(header).chained


def _plan(image: Any, options: Options, controller: Any, number: int = 0) -> tuple[Plan, Options]:
    """A frame's plan, and its options with what a core needs where they leave it open.

    Only RGB goes through one core. Other bands get a core each, so they cannot share packets or predict each other.
    """
    plan = plan_frame(image, options, controller, number)
    bands = plan.header.bands
    if bands == 1 or not _is_chained(plan.header):
        return plan, options
    needs = {"colour": False} if bands != 3 else {"interleave": True} if plan.controller else {}
    options = dataclasses.replace(options, extra=needs | options.extra)
    return plan_frame(image, options, controller, number), options


def _own_rate(plan: Plan) -> Rate | None:
    """What to write to a core that controls this frame's rate itself."""
    if not (plan.controller and plan.controller.on_chip):
        return None
    rate, reserved, buffer = plan.controller.registers
    own_bytes = container.overhead(plan.header, None, plan.stamp, codec.two_layers(plan.header))
    return Rate(rate, buffer, reserved - own_bytes)


def takes_whole_pixels(header: Header) -> bool:
    """Whether one core codes all the bands. If not, each band goes through a gray core."""
    if header.bands == 3 and _is_chained(header):
        return header.colour or slcc_parameters.layout(header).group_bands > 1
    return header.bands == 1 or header.colour or (header.bands == 3 and header.codec == "slcc")


def config_for(
    header: Header, *, lanes: int = 1, max_width: int | None = None, name: str = "", **generation: Any
) -> CoreConfig:
    """The core that codes frames like this. `generation` has the options that the frames leave open."""
    kind = config_class(header.codec)
    if max_width is None:
        roomy = max(USUAL_WIDTH, 1 << (header.width - 1).bit_length())
        max_width = max(min(roomy, 2**16 - 1), header.width)
    own: dict[str, Any] = {"version": header.version} | kind.options_for(header) | generation
    return kind(
        profile=header.profile,
        bits=header.bits,
        max_width=max_width,
        bands=header.bands if takes_whole_pixels(header) else 1,
        lanes=lanes,
        name=name,
        **own,
    )


def _own_header(header: Header, bands: int) -> Header:
    """The header that a core with so many bands writes."""
    mosaic = header.mosaic if bands == header.bands else None
    parameters = bytearray(header.parameters)
    if bands < header.bands and _is_chained(header):
        if slcc_parameters.layout(header).group_bands > 1:
            raise Error(f"each of {header.bands} bands needs a core of its own, so they need colour=False")
        parameters[3] &= ~slcc_parameters.Tool.BANDS_APART
    return dataclasses.replace(
        header, holes=False, restore=False, bands=bands, mosaic=mosaic, parameters=bytes(parameters)
    )


class _Host:
    """One frame's traffic with one core."""

    def __init__(self, core: Harness, plan: Plan, bands: slice, number: int, *, paced: bool) -> None:
        """The core codes these `bands` of frame `number`. Side packets are the host's to add."""
        image = plan.image[..., bands]
        self.core, self.header = core, _own_header(plan.header, image.shape[2])
        self._stamp = plan.stamp
        if plan.header.version > 1 and self.header.bands != plan.header.bands:
            lossless, timestamp = plan.stamp.signature is not None, plan.stamp.timestamp
            self._stamp = stamp(image, plan.header.bits, lossless=lossless, timestamp=timestamp)
        self._sent: list[bytes] = []
        self._image = image
        self._qualities: list[Any] = []
        self._counts: list[int] = []
        self._number = self._read("frame_number")
        if plan.header.version > 1:
            self._number = (plan.picture_id + number) % 2**32
            self._write("picture_id", self._number)
            self._write("timestamped", plan.stamp.timestamp is not None)
            for name, half in zip(
                ("time_high", "time_low"), divmod(plan.stamp.timestamp or 0, 2**32), strict=True
            ):
                self._write(name, half)
        metered = paced and not plan.qualities
        self._write("control", Control.ENABLE | (Control.PACED * paced) | (Control.METER * metered))
        for address, value in core.registers.frame_writes(self.header):
            core.write(address, value)

    def _read(self, name: str) -> int:
        return self.core.read(self.core.registers[name].address)

    def _write(self, name: str, value: int) -> None:
        self.core.write(self.core.registers[name].address, value)

    def _wait(self, status: Status) -> None:
        self._write("irq_enable", status)
        self.core.wait_irq()

    def start(self) -> None:
        self.core.restart_timing()
        self.core.send(video(self.core.config, self._image))

    def commit(self, quality: Any) -> None:
        self._qualities.append(quality)
        self._wait(Status.COMMIT_READY)
        for address, value in self.core.registers.quality_writes(self.header, quality):
            self.core.write(address, value)

    def count(self) -> int:
        self._wait(Status.ZONE_READY)
        self._counts.append(self._read("zone_bytes"))
        return self._counts[-1]

    def activity(self) -> int:
        self._wait(Status.ACTIVITY_READY)
        return (self._read("activity_high") << 32) | self._read("activity")

    def zone_packet(self, zone: int) -> Packet:
        """The packet of a zone, from a core that makes one for each."""
        while len(self._sent) < zone + 2:
            self._sent += [packet.data for packet in self.core.wait_packets()]
        return read_packet(self._sent[zone + 1], 0)[0]

    def finish(self) -> Rerun:
        """The frame and what came of it, once all else that the core sent has been checked too."""
        self._wait(Status.IDLE)
        if errors := Status(self._read("status")) & ERRORS:
            raise CoreError(f"the core reported {errors.name}")
        sent = [*self._sent, *(packet.data for packet in self.core.packets())]
        packets = [read_packet(data, 0)[0] for data in sent]
        packets = [packet for packet in packets if packet.kind not in (Kind.FRAME, Kind.END)]
        two_layers = codec.two_layers(self.header)
        if b"".join(sent) != container.write_frame(
            self.header, packets, frame=self._number, two_layers=two_layers, stamp=self._stamp
        ):
            raise CoreError("the core's FRAME or END packet is not the one that its settings call for")
        qualities = self._qualities + self._qualities[-1:] * (self.header.zones - len(self._qualities))
        return Rerun(
            self._image,
            self.header,
            qualities,
            Coded(packets, self._counts, two_layers, self._stamp.signature is not None),
        )


def _check_fit(plan: Plan, config: CoreConfig) -> None:
    """Refuse a frame before its core is built."""
    bands = plan.header.bands
    config.frame_values(_own_header(plan.header, config.bands))
    if plan.controller and config.COUNTS_ZONES and bands != config.bands:
        raise Error(f"the {config.CODEC} core controls the rate of 1 or 3 bands, not {bands}: give step")


def _run(
    plan: Plan, number: int, cores: Sequence[Harness], result: Simulation, reruns: list[Rerun] | None
) -> list[Packet]:
    """One frame's data packets as `encode` would have them. Several cores take a band each, zone by zone."""
    header, delay = plan.header, cores[0].config.DELAY_ZONES
    pack = None if cores[0].config.COUNTS_ZONES else codec.host(header.codec).pack
    rate = _own_rate(plan)
    qualities = [rate] if rate else plan.qualities
    paced = not qualities or any(quality != qualities[0] for quality in qualities)
    bands = header.bands // len(cores)
    hosts = [_Host(core, plan, slice(n, n + bands), number, paced=paced) for n, core in enumerate(cores)]

    for host in hosts if paced else ():
        host.start()
    packed: list[Packet] = []
    for zone in range(header.zones + delay):
        if zone >= delay:
            result.zone_bytes.append(count := sum(host.count() for host in hosts))
            if pack:
                for band, host in enumerate(hosts):
                    packed.append(
                        pack(header, dataclasses.replace(host.zone_packet(zone - delay), band=band))
                    )
                count = sum(container.packet_bytes(packet, header) for packet in packed[-len(hosts) :])
            if not qualities:
                plan.controller.update(count)
        if zone < (header.zones if paced else 1):
            activities = (host.activity() for host in hosts)
            quality = qualities[zone] if qualities else plan.controller.quality(sum(activities))
            for host in hosts:
                host.commit(quality)
                # Without pacing, the first quality must be in force before the camera starts.
                if zone == 0 and not paced:
                    host.start()

    finished = [host.finish() for host in hosts]
    by_core = [list(frame.coded.packets) for frame in finished]
    if reruns is not None:
        reruns += finished
    result.samples += plan.image.size
    result.cycles += sum(core.cycles for core in cores)
    result.input_cycles += sum(core.input_cycles for core in cores)
    if pack or len(cores) == 1:
        return packed or by_core[0]
    merged = [
        dataclasses.replace(packet, band=band) for band, packets in enumerate(by_core) for packet in packets
    ]
    return (
        _in_chain_order(header, merged)
        if _is_chained(header)
        else codec.layout(header.codec).order(header, merged)
    )


def _in_chain_order(header: Header, packets: list[Packet]) -> list[Packet]:
    """The packets of each band's own chains, each band's in order, as one encoder would finish them."""
    stripes = [stripe for stripe in slcc_parameters.layout(header).schedule() if not stripe.band]
    stripe_of = [number for number, stripe in enumerate(stripes) for _ in range(stripe.grid.columns)]
    trailers = [chains.Trailer.of(packet.payload) for packet in packets]
    cut_blocks = {
        (p.kind, p.band, p.position) for p, trailer in zip(packets, trailers, strict=True) if trailer.part
    }

    def finished(index: int) -> tuple[int, ...]:
        packet = packets[index]
        block = packet.position + trailers[index].blocks
        if trailers[index].blocks and (packet.kind, packet.band, block) not in cut_blocks:
            block -= 1
        return stripe_of[block], packet.band, block, is_layer2(packet.kind)

    return [packets[index] for index in sorted(range(len(packets)), key=finished)]


def _with_options(frames: Iterable[Any], options: Options) -> Iterator[tuple[Any, Options]]:
    for frame in frames:
        if isinstance(frame, files.Frame):
            yield frame.image, options.for_frame(frame.metadata, frame.bits)
        else:
            yield frame, options


def check_stall(stall: float) -> None:
    if not 0 <= stall <= MAX_STALL:
        raise Error(f"stall must be from 0 to {MAX_STALL}, not {stall}")


def core_frames(frames: Iterable[Any], options: Options, **core: Any) -> tuple[CoreConfig, list[Frame]]:
    """One core for all the frames, and the frames with their qualities, cut into bands if need be."""
    configs, controller, encoder = set(), None, Encoder()
    fed: list[Frame] = []
    for image, settings in _with_options(frames, options):
        controller = controller or new_controller(settings)
        plan, settings = _plan(image, settings, controller)
        configs.add(config := config_for(plan.header, **core))
        _check_fit(plan, config)
        header = _own_header(plan.header, config.bands)
        if rate := _own_rate(plan):
            fed.append(rated(encoder, plan.image, header, rate))
            continue
        if plan.controller:
            code_in_one_pass(plan, settings)
        assert plan.qualities
        for band in range(0, plan.header.bands, config.bands):
            fed.append(Frame(plan.image[..., band : band + config.bands], header, plan.qualities))
    if len(configs) != 1:
        raise Error(f"the frames differ in depth, bands or width, and need {len(configs)} different cores")
    return configs.pop(), fed


def simulate(
    frames: Iterable[Any],
    options: Options,
    *,
    lanes: int = 1,
    max_width: int | None = None,
    stall: float = 0.0,
    seed: int = 0,
    waves: str | None = None,
    link: flight.Link | None = None,
    **generation: Any,
) -> Simulation:
    """Run frames through the core's Verilog, one after the other, and build the file that `encode` would.

    `frames` are arrays or `files.Frame`s, and `options` come from `core_options`; their `engine` is the one
    compared with. `stall` is the chance per cycle of an input gap, and of an output stall. With a `link`,
    the frames then go through the core again, from a camera that cannot wait to a radio of constant speed.
    """
    check_stall(stall)
    reruns: list[Rerun] | None = [] if link else None
    result, parts = Simulation(), []
    controllers: list[Any] = []
    first_waves = None if link else waves
    with ExitStack() as stack:
        built: dict[CoreConfig, list[Harness]] = {}
        for number, (image, settings) in enumerate(_with_options(frames, options)):
            controllers = controllers or [new_controller(settings) for _ in range(2)]
            plan, settings = _plan(image, settings, controllers[0], number)
            result.config = config = config_for(plan.header, lanes=lanes, max_width=max_width, **generation)
            _check_fit(plan, config)
            needed = plan.header.bands // config.bands
            cores = built.setdefault(config, [])
            if link and (needed > 1 or len(built) > 1):
                raise Error("a camera and a radio need one core to code all bands of all frames")
            while len(cores) < needed:
                cores.append(stack.enter_context(Harness(config, seed=seed, waves=first_waves)))
                cores[-1].stall(stall, stall)
                first_waves = None
            parts.append(plan.write(_run(plan, number, cores[:needed], result, reruns), number))
            result.bit_exact &= parts[-1] == encode_frame(image, settings, number, controllers[1])
    result.data = b"".join(parts)
    if reruns:
        result.flow = flight.fly(config, reruns, link, seed=seed, waves=waves)
    return result
