"""The cocotb side of test_rate_loop: a host that sets each zone's quality from what it reads of the core."""

import cocotb

from skycodec import codec, rate
from skycodec.stream import container
from skycodec_hw.registers import ERRORS, Control, RegisterMap, Status
from skycodec_model.header import Kind
from skycodec_model.stream import read_packet
from skycodec_sim.drivers.core import Host
from skycodec_sim.drivers.job import load_job, report
from skycodec_sim.frames import video


@cocotb.test()
async def close_the_loop(dut):
    job = load_job()
    config, header = job["config"], job["header"]
    host, registers, controller = Host(dut), RegisterMap(config), rate.Controller(bpp=job["bpp"])

    async def write(writes):
        for address, value in writes:
            await host.write(address, value)

    async def wait(status):
        await host.write(registers["irq_enable"].address, status)
        await host.wait_irq()

    async def receive():
        return read_packet((await host.next_packet()).data, 0)[0]

    async def take_count(packets):
        await wait(Status.ZONE_READY)
        count = await host.read(registers["zone_bytes"].address)
        if not config.COUNTS_ZONES:  # The link carries the zone as the host packs it.
            while (packet := await receive()).kind == Kind.FRAME:
                pass
            packets.append(codec.host(header.codec).pack(header, packet))
            count = container.packet_bytes(packets[-1], header)
        controller.update(count)

    await host.reset()
    await host.stall(0.1, 0.1)
    delay = (await host.read(registers["capabilities"].address) >> 4) & 15
    modes = Control.ENABLE | Control.PACED | Control.METER
    await write([(registers["control"].address, modes), *registers.frame_writes(header)])
    frames, qualities = [], []
    for image in job["images"]:
        packets = []
        controller.start(header, job["reserved"])
        await host.send(video(config, image))
        for zone in range(header.zones + delay):
            if zone >= delay:
                await take_count(packets)
            if zone < header.zones:
                await wait(Status.ACTIVITY_READY)
                qualities.append(controller.quality(await host.read(registers["activity"].address)))
                await wait(Status.COMMIT_READY)
                await write(registers.quality_writes(header, qualities[-1]))
        while (packet := await receive()).kind != Kind.END:
            packets += [packet] * (packet.kind != Kind.FRAME)
        frames.append(packets)
    await host.expect(registers["status"].address, 0, ERRORS)
    report(frames=frames, qualities=qualities, delay=delay)
