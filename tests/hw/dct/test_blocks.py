import numpy as np
import pytest

from skycodec_hw.dct.blocks import ENDS, LineBuffer
from skycodec_model.dct import blocks
from skycodec_model.scenes import scene
from skycodec_sim.bench import Case, run_streams
from skycodec_sim.dct_stimuli import block_beats, frame, line_beats, zone_tags

BITS, MAX_WIDTH = 10, 43


def case(height, width, lanes, bands, subsampling, frames=2):
    layout = frame(height, width, bands, bits=BITS, subsampling=subsampling)
    inputs, outputs = {"i": [], "zone": [], "room": []}, []
    for seed in range(frames):
        image = np.atleast_3d(scene(height, width, bands, bits=BITS, signed=True, content="noise", seed=seed))
        planes = [image[..., band] for band in range(bands)]
        if layout.subsampled:
            # As the colour stage does it, a beat of chroma is complete with every second beat of luma.
            planes[1:] = [plane[::2, : -(-width // 2)] for plane in planes[1:]]
            spread = np.arange(width + lanes) // (2 * lanes) * lanes + np.arange(width + lanes) % lanes
        beats = line_beats(image, lanes, 16)
        for n, beat in enumerate(beats):
            pixels = beat["pixels"].copy()
            if layout.subsampled:
                y, word = divmod(n, len(beats) // height)
                pixels[:, 1:] = image[y, np.minimum(spread[word * lanes :][:lanes], width - 1), 1:]
            inputs["i"].append({"planes": pixels.T} | {end: beat[end] for end in ENDS})
        for zone in range(layout.header.zones):
            tall = [16] + [16 >> layout.subsampled] * (bands - 1)
            cut = blocks.forward([p[zone * h :][:h] for p, h in zip(planes, tall, strict=True)], layout)
            tags = zone_tags(
                blocks.owners(layout, layout.lines(zone)), ends_frame=zone == layout.header.zones - 1
            )
            outputs += block_beats(cut.swapaxes(1, 2), tags, lanes)
            inputs["zone"].append(0)
            inputs["room"] += [0] * len(tags)
    static = {"width": width, "subsampled": layout.subsampled}
    return Case(f"{frames} x {height}x{width} {subsampling}", inputs, {"o": outputs}, static)


@pytest.mark.hardware
@pytest.mark.parametrize(
    ("lanes", "bands"),
    [
        (4, 3),
        *(pytest.param(*pair, marks=pytest.mark.slow) for pair in [(1, 1), (2, 1), (4, 1), (1, 3), (2, 3)]),
    ],
)
def test_blocks_match_the_model(lanes, bands):
    sizes = [(1, 1), (25, 2), (16, 8), (7, 9), (18, 17), (9, MAX_WIDTH)]
    modes = ("444", "420") if bands == 3 else ("444",)
    cases = [case(height, width, lanes, bands, mode) for height, width in sizes for mode in modes]
    cases += [case(8, 40, lanes, bands, "444", frames) for frames in (1, 4)]
    dut = LineBuffer(bits=BITS, planes=bands, lanes=lanes, max_width=MAX_WIDTH)
    cycles = run_streams(dut, cases, stalls=((0, 0), (0.7, 0)))
    assert cycles["4 x 8x40 444"] - cycles["1 x 8x40 444"] == 3 * 8 * 40 * bands // lanes
