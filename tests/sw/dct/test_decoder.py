from dataclasses import replace

import lz4.block
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skycodec
from skycodec import DamageError, dct
from skycodec.stream.bulk import Batch
from skycodec_model.dct import ans, parameters, zone
from skycodec_model.dct import codec as model
from skycodec_model.header import Kind, Packet, View
from skycodec_model.scenes import scene

PROFILES = ["paper", "tuned"]


def coded(image, header, step=20, how=dct.encode):
    return how(image, header, [parameters.quality(header, step)] * header.zones)


@settings(max_examples=80)
@given(st.data())
def test_any_view_matches_the_model_from_the_selected_packets(frame, data):
    bands = data.draw(st.integers(1, 4))
    image, header = frame(75, 51, bands, data.draw(st.sampled_from(PROFILES)), signed=bands == 2)
    x, y = data.draw(st.integers(0, 50)), data.draw(st.integers(0, 74))
    region = x, y, data.draw(st.integers(1, 51 - x)), data.draw(st.integers(1, 75 - y))
    components = data.draw(st.lists(st.integers(0, bands - 1), min_size=1, max_size=3))
    view, packets = View(data.draw(st.integers(0, 7)), region, tuple(components)), coded(image, header)
    chosen = [
        p for p, wanted in zip(packets, parameters.select(header, view, packets), strict=True) if wanted
    ]
    result = dct.decode(header, chosen, view, threads=2)
    assert result.image.shape == view.shape and not result.damaged
    assert np.array_equal(result.image, model.decode(header, packets, view))


@pytest.mark.parametrize("bands", [1, 2, 3])
def test_rows_come_zone_by_zone(frame, bands):
    image, header = frame(40, 30, bands)
    packets, decoder = coded(image, header), dct.RowDecoder(header)
    rows = [decoder.push(packet) for packet in packets[:-1]]
    with pytest.raises(DamageError, match="ends before zone 2"):
        decoder.finish()
    with pytest.raises(DamageError, match="was expected"):
        decoder.push(packets[0])
    rows += [decoder.push(packets[-1]), decoder.finish()]
    assert np.array_equal(np.concatenate(rows), model.decode(header, packets))


def test_lost_repeated_and_foreign_packets_are_damage(frame):
    image, header = frame(40, 30)
    packets = coded(image, header)
    for bad, message in (
        (packets[::2], "zone 1 of band 0 has 0"),
        (packets + packets[2:], "zone 2 of band 0 has 2"),
        ([*packets, replace(packets[0], position=3)], "no place"),
        ([*packets, replace(packets[0], band=1)], "no place"),
        ([*packets, replace(packets[0], kind=Kind.SLCC_LAYER1)], "no place"),
        ([packets[0], replace(packets[1], payload=bytes(4)), packets[2]], "zone 1 of band 0: a payload"),
    ):
        with pytest.raises(DamageError, match=message):
            dct.decode(header, bad, header.full_view)


def test_salvage_blends_across_a_gap_and_repeats_at_the_edge(frame):
    _, header = frame(96, 20, 2)
    ramp = np.broadcast_to(100 * np.arange(96, dtype=np.uint16)[:, None, None], (96, 20, 2))
    packets = coded(ramp, header, 0.25)
    lost = {(2, 0), (3, 0), (5, 1)}
    received = [replace(p, payload=p.payload[:-8]) if (p.position, p.band) in lost else p for p in packets]
    result = dct.decode(header, [*received, packets[0]], header.full_view, salvage=True)
    assert result.damaged == [(0, 32, 20, 32), (0, 80, 20, 16)]
    assert np.array_equal(result.image[..., 0], ramp[..., 0])
    assert np.array_equal(result.image[..., 1], np.minimum(ramp[..., 1], 7900))


@pytest.mark.parametrize(("signed", "middle"), [(False, 32768), (True, 0)])
def test_salvage_of_nothing_is_gray(frame, signed, middle):
    _, header = frame(40, 30, 3, signed=signed)
    result = dct.decode(header, [], View(1, (4, 10, 8, 20), (2,)), salvage=True)
    assert result.damaged == [(4, 10, 8, 20)] and np.all(result.image == middle)


def test_one_flipped_bit_costs_one_zone():
    data = bytearray(skycodec.encode(scene(1024, 1024), "dct", step=100))
    clean = skycodec.decode(data)
    data[len(data) // 2] ^= 1
    with pytest.warns(skycodec.DamageWarning):
        assert np.mean(skycodec.decode(data, salvage=True) == clean) >= 15 / 16


def mutated(data, rng):
    out = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        out[rng.randint(len(out))] = rng.choice([0, 127, 128, 255, rng.randint(256)])
    return bytes(out[: rng.randint(len(out))] if rng.rand() < 0.1 else out)


def outcome(decode):
    try:
        return decode().tobytes()
    except DamageError:
        return None


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(("bits", "bands"), [(16, 1), (16, 3), (41, 3)])
def test_the_model_and_the_fast_code_agree_on_hostile_packets(frame, profile, bits, bands):
    """Bytes change in payloads of both kinds, and behind the library's packing."""
    image, header = frame(9, 17, bands, profile, bits=bits)
    layout, rng, step = parameters.layout(header), np.random.RandomState(bits), 2 ** (bits - 13)
    (packed,), (unpacked,) = coded(image, header, step), coded(image, header, step, model.encode_unpacked)
    contents, refused = zone.read(packed, layout), []
    for _ in range(60):
        if contents.coded:
            values = ans.inverse(bytes(contents.data), layout.blocks(9), 63)
            values.flat[rng.randint(values.size, size=3)] = rng.randint(-9, 9, 3) << (
                8 * contents.long_bytes - 3
            )
            inner = zone.write_coded(ans.forward(values), contents.quality, layout)
        else:
            inner = zone.write_packed(
                mutated(contents.data, rng), contents.long_bytes, contents.quality, layout
            )
        for packet in (
            replace(packed, payload=inner),
            replace(packed, payload=mutated(packed.payload, rng)),
            replace(unpacked, payload=mutated(unpacked.payload, rng)),
        ):
            fast = outcome(lambda: dct.decode(header, [packet], header.full_view).image)  # noqa: B023
            assert fast == outcome(lambda: model.decode(header, [packet]))  # noqa: B023
            refused.append(fast is None)
    assert any(refused) and not all(refused)


@pytest.mark.parametrize("bands", [1, 3])
def test_zones_that_are_decoded_together_give_what_they_do_one_by_one(frame, bands):
    image, header = frame(104, 21, bands, "paper")
    rng, refused = np.random.RandomState(bands), []
    steps = (20, 20, 20, 300, 20, 20, 20)
    packets = dct.encode(image, header, [parameters.quality(header, step) for step in steps])
    for turn in range(150):
        bent, index = list(packets), rng.randint(len(packets))
        payload = bytes(bent[index].payload)
        cut = rng.choice((12, len(payload))) if turn else 0
        payload = (mutated(payload[:cut], rng) if cut else b"") + payload[cut:]
        bent[index] = replace(bent[index], payload=payload + bytes(-len(payload) % 4 if payload else 4))
        together = outcome(lambda: dct.decode(header, Batch.of(bent), header.full_view).image)  # noqa: B023
        assert together == outcome(lambda: model.decode(header, bent))  # noqa: B023
        refused.append(together is None)
    assert not refused[0] and any(refused)


@pytest.mark.parametrize(("stated", "message"), [(2**24, "head"), (64, "packed bytes are invalid")])
def test_a_bomb_is_refused_unopened(frame, stated, message):
    _, header = frame(8, 8, 1, "paper")
    bomb = lz4.block.compress(bytes(2**24), store_size=False)
    payload = zone.PACKED_HEAD.pack(1, 1, 0, 0, stated) + b"\0\x20" + bomb
    with pytest.raises(DamageError, match=message):
        dct.decode(header, [Packet(Kind.DCT_PACKED, 0, 0, payload)], header.full_view)
