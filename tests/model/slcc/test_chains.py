"""Chains in the model: numbering, packets that are cut anywhere, latency and the bound on the error."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from skycodec_model.errors import DamageError, Error
from skycodec_model.header import OPEN_HEIGHT, Header, View
from skycodec_model.scenes import scene
from skycodec_model.slcc import chains, codec, parameters, quantiser, runs, scan, wavelet
from skycodec_model.slcc.bits import Reader, join
from skycodec_model.slcc.chain_tables import CHAIN_TABLES
from skycodec_model.slcc.standard_tables import STANDARD_TABLES


def frame(shape, bits=16, content="terrain", signed=False, **options):
    image = scene(*shape, bits=bits, content=content, signed=signed).reshape(shape)
    height, width, bands = shape
    sizes = {"width": width, "height": height, "bands": bands, "bits": bits, "itemsize": image.itemsize}
    return image, parameters.configure(
        Header(codec="slcc", version=2, signed=signed, **sizes), chained=True, **options
    )


def encode(image, header, code=800):
    return codec.encode(image, header, [code + zone % 3 for zone in range(header.zones)])


@pytest.mark.parametrize("progressive", [False, True])
def test_block_numbers_count_each_group_in_coding_order(progressive):
    shape = parameters.layout(frame((203, 70, 19), block=(16, 4), progressive=progressive)[1])
    counts = {0: 0, 16: 0}
    for stripe in shape.schedule():
        group = stripe.band // 16 * 16
        assert chains.block_number(shape, stripe.band, stripe.grid, stripe.number, 0) == counts[group]
        counts[group] += stripe.grid.columns


@pytest.mark.parametrize("height", [4, 8])
@pytest.mark.parametrize("density", [0, 0.003, 0.05, 1])
def test_blocks_with_runs_come_back(height, density):
    random = np.random.default_rng(1)
    for slots in (1, 3, 5, 64):
        size = slots, 3, 2
        block = (random.random(size) < density) * np.rint(random.standard_cauchy(size) * 3).astype(np.int64)
        states = [512] * 6
        reader = Reader(join(*runs.encode_block(block, states, None, height, CHAIN_TABLES)))
        assert reader.left == 1 or block.any()
        assert np.array_equal(runs.decode_block(reader, size, states, height, CHAIN_TABLES)[0], block)
        assert (reader.left, states) == (0, [512] * 6)


@pytest.mark.parametrize("bits", [16, 32])
def test_noise_keeps_to_the_shortest_packets(bits):
    image, header = frame((9, 260, 1), bits, "noise", lossless=True, packet_bytes=256)
    packets = encode(image, header)
    assert max(len(packet.payload) for packet in packets) + header.framing_bytes == 256
    assert np.array_equal(codec.decode(header, packets[::-1], header.full_view), image)
    with pytest.raises(DamageError, match="is missing"):
        codec.decode(header, packets[:3] + packets[4:], header.full_view)


@pytest.mark.parametrize("latency", [128, 200, 300, None])
def test_the_packets_that_are_out_decode_the_rows_before_the_latency(latency):
    image, header = frame((900, 2, 1), latency=latency)
    shape = parameters.layout(header)
    coder, packets, last_due, waits = codec.FrameCoder(shape), [], 0, []
    for block in codec.analyse(image, header, [700] * header.zones):
        due = block.stripe.grid.due(block.stripe.number)
        finished = coder.add(block)[0]
        if finished and due < header.height and last_due and (rows := due + 15 - chains.latency(shape)) > 0:
            # Just before these packets are out, the earlier ones must decode every row that is old enough.
            codec.decode(header, packets, View(0, (0, 0, 2, rows), (0,)))
            with pytest.raises(DamageError):
                codec.decode(header, packets, View(0, (0, 0, 2, rows + 1), (0,)))
            waits.append(rows)
        packets, last_due = packets + finished, due if finished else last_due
    assert waits
    assert chains.latency(shape) <= (latency or 399)


def test_packets_before_the_final_ones_do_not_depend_on_the_height():
    image, header = frame((700, 6, 1))
    short = encode(image[:600], replace(header, height=600))
    early = [packet for packet in short if not chains.Trailer.of(packet.payload).final]
    assert early == encode(image, header)[: len(early)]
    assert chains.lines_reached(parameters.layout(replace(header, height=OPEN_HEIGHT)), early) == 571


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("bound", [1, 4, 200])
def test_max_error_holds_at_both_ends_of_the_range(signed, bound):
    image, header = frame((16, 32, 1), 8, "noise", signed, lossless=True, max_error=bound)
    image[0, :2, 0] = header.sample_range
    assert (
        np.abs(codec.decode(header, encode(image, header), header.full_view) - image.astype(int)).max()
        <= bound
    )


def test_the_second_pass_of_the_quantiser_lowers_the_error_in_the_picture():
    details = np.random.default_rng(2).integers(-4000, 4000, (3, 32, 64))

    def error(quantise):
        indices = quantise(scan.forward(details, True), [6 * 64] * 3, 16, 32)
        wrong = details - 64 * scan.inverse(indices, details.shape, True)
        return np.mean(wavelet.inverse_level(0 * wrong[0], wrong, (128, 64), True) ** 2.0)

    assert error(quantiser.forward_shaped) < 0.97 * error(quantiser.forward_tuned)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"latency": 127}, "latency must be a whole number from 128"),
        ({"latency": 128, "levels": 5}, "latency must be at least 260"),
        ({"latency": 200, "progressive": True}, "cannot go with latency"),
        ({"packet_bytes": 255}, "packet_bytes must be a whole number from 256"),
        ({"packet_bytes": 256, "block": (64, 64)}, "too large for packet_bytes"),
        ({"max_error": 1}, "max_error sets the quality"),
        ({"max_error": -1, "lossless": True}, "max_error must be a whole number from 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(Error, match=message):
        frame((8, 200, 1), **options)


def test_the_format_page_prints_the_standard_tables():
    page = (Path(__file__).parents[3] / "docs" / "format-slcc.md").read_text()
    for listing, tables in zip(
        re.findall(r"```text\n( 0:.*?)```", page, re.DOTALL), (CHAIN_TABLES, STANDARD_TABLES), strict=True
    ):
        assert list(map(int, re.sub(r"\d+:|/", "", listing).split())) == np.ravel(tables).tolist()
