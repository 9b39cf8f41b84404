import pytest

from skycodec_hw.slcc import Config
from skycodec_hw.slcc.geometry import Schedule
from skycodec_sim import slcc_stimuli as stimuli
from skycodec_sim.bench import Case, run_streams

pytestmark = pytest.mark.hardware


@pytest.mark.parametrize("version", [2, pytest.param(1, marks=pytest.mark.slow)])
def test_stripes_come_in_the_models_order_with_their_zones_quality(version):
    config = Config(version=version, bands=3, max_width=300)
    cases = []
    for height, zone_lines, mode in (
        *((height, 16, "lossy") for height in (1, 8, 9, 16, 17, 128, 129)),
        (96, 48, "lossless"),
        (600, 112, "layered"),
    ):
        header = stimuli.frame(config, height, 1 + height % 300, mode, zone_lines=zone_lines)
        qualities = [4095 - 7 * zone for zone in range(header.zones)]
        # Lines that come faster than the schedule walks, or more slowly.
        line = [{"line": 1}] + [{}] * (7 if height < 100 else 0)
        lines = [*(line * height)[:-1], line[-1] | {"frame_end": 1}]
        cases.append(
            Case(
                f"two frames of {height} lines",
                inputs={"quality": 2 * qualities, "clocks": 2 * lines},
                outputs={"o": 2 * stimuli.stripe_beats(header, qualities)},
                static={"frame": config.frame_values(header) | {"height": 0}},
            )
        )
    run_streams(
        stimuli.Streamed(Schedule(config), ("line", "frame_end"), ()), cases, stalls=((0, 0), (0.5, 0.5))
    )
