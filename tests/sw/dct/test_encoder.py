import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skycodec
from skycodec import dct
from skycodec.stream import container
from skycodec_model.dct import codec as model
from skycodec_model.dct import parameters
from skycodec_model.dct.matrices import MIN_CODE, Quality, max_code
from skycodec_model.scenes import CONTENTS, scene

PROFILES = ["paper", "tuned"]


def check(image, header, qualities):
    """The fast code gives the model's bytes and pixels, from packets of both kinds."""
    packets = model.encode(image, header, qualities)
    unpacked, pixels = model.encode_unpacked(image, header, qualities), model.decode(header, packets)
    assert dct.encode(image, header, qualities, 2) == packets
    assert [dct.pack(header, packet) for packet in unpacked] == packets
    for given_packets in (packets, unpacked):
        back = dct.decode(header, given_packets, header.full_view, threads=2).image
        assert back.dtype == image.dtype and np.array_equal(back, pixels)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("bits", [8, 12, 16, 17, 32, 41])
@pytest.mark.parametrize(("bands", "subsampling"), [(1, None), (3, "420"), (3, "444")])
def test_every_depth_and_content_matches_the_model(frame, profile, bits, bands, subsampling):
    for index, content in enumerate(CONTENTS):
        options = {"bits": bits, "signed": index % 2 == 1, "content": content, "subsampling": subsampling}
        image, header = frame(41, 26 + index, bands, profile, **options)
        check(image, header, [parameters.quality(header, step) for step in (0.25, 2 ** (bits - 6), 2**bits)])


@settings(max_examples=120)
@given(st.data())
def test_any_size_and_matrices_match_the_model(frame, data):
    height, width = data.draw(st.integers(1, 40)), data.draw(st.integers(1, 50))
    bands, bits = data.draw(st.integers(1, 4)), data.draw(st.sampled_from([10, 16, 41]))
    colour = bands == 3 and data.draw(st.booleans())
    image, header = frame(
        height,
        width,
        bands,
        data.draw(st.sampled_from(PROFILES)),
        bits=bits,
        content=data.draw(st.sampled_from(["noise", "terrain"])),
        colour=colour,
        subsampling=data.draw(st.sampled_from(["444", "420"])) if colour else None,
        rounding=data.draw(st.floats(0, 0.5)),
    )
    rng = np.random.RandomState(data.draw(st.integers(0, 1000)))
    codes = rng.randint(
        rng.randint(MIN_CODE, max_code(bits)), max_code(bits) + 1, (header.zones, 1 + colour, 64)
    )
    check(image, header, [Quality(*map(tuple, zone)) for zone in codes.tolist()])


@pytest.mark.parametrize("profile", PROFILES)
def test_coarse_steps_on_extreme_blocks_do_not_wrap_32_bits(frame, profile):
    """Rounding up can double a coefficient. The same levels in 64-bit words must give the same pixels."""
    rng = np.random.RandomState(0)
    bits = rng.randint(0, 2, (2, 16, 512, 1))
    image = ((bits[0, :, ::8].repeat(8, 1) ^ bits[1, ::8].repeat(8, 0)) * 65535).astype(np.uint16)
    _, narrow = frame(16, 512, 1, profile, rounding="nearest")
    _, wide = frame(16, 512, 1, profile, rounding="nearest", bits=17, signed=True)
    for step in np.geomspace(2**15, 2**19, 9):
        packets = dct.encode(image, narrow, [parameters.quality(narrow, step)])
        unwrapped = np.clip(dct.decode(wide, packets, wide.full_view).image + 32768, 0, 65535)
        assert np.abs(dct.decode(narrow, packets, narrow.full_view).image - unwrapped).max() <= 1


def test_few_bits_in_a_wide_type():
    image = scene(20, 20, bits=12, signed=True).astype(np.int64)
    data = skycodec.encode(image, "dct", bits=12, step=0.25)
    assert data == skycodec.encode(image, "dct", bits=12, step=0.25, engine="model")
    assert np.array_equal(skycodec.decode(data), image)


@pytest.mark.parametrize("bands", [1, 2, 3])
def test_zone_by_zone_gives_the_same_packets_and_their_size(frame, bands):
    image, header = frame(40, 30, bands)
    qualities, coder = [parameters.quality(header, step) for step in (5, 50, 500)], dct.ZoneEncoder(header)
    results = [coder.push(image[16 * zone : 16 * zone + 16], qualities[zone]) for zone in range(3)]
    assert [packet for packets, _ in results for packet in packets] == dct.encode(image, header, qualities)
    assert all(size == len(b"".join(map(container.write_packet, packets))) for packets, size in results)
    with pytest.raises(skycodec.Error, match="all 3 zones"):
        coder.push(image[:16], qualities[0])


def test_what_does_not_fit_the_header_never_reaches_a_kernel(frame):
    image, header = frame(16, 16, 3)
    good = parameters.quality(header, 4)
    for rows, qualities in (
        (image[:, :8], [good]),
        (image.astype(np.uint8), [good]),
        (image, [good, good]),
        (image, [Quality(good.luma)]),
        (image, [Quality(good.luma, (0,) * 64)]),
    ):
        with pytest.raises(skycodec.Error):
            dct.encode(rows, header, qualities)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("bands", [1, 3])
def test_framing_and_matrices_are_within_2_percent_at_1_bpp(frame, profile, bands):
    image, header = frame(512, 640, bands, profile, zone_lines=64)
    nothing = parameters.quality_from_equation(header, (2**15, 2**18))
    data = container.write_frame(header, dct.encode(image, header, [nothing] * header.zones))
    assert len(data) < 0.02 * 640 * 512 / 8


@pytest.mark.parametrize("profile", PROFILES)
def test_the_smallest_file_is_small(profile):
    assert 8 * len(skycodec.encode(scene(240, 320, 3), "dct", profile=profile, step=1e9)) < 0.04 * 320 * 240


def corpus_check(path, profile):
    image = skycodec.imread(path)
    step = max(float(np.std(np.diff(image[::16].astype(float), axis=1))) / 2, 1)
    data = skycodec.encode(image, "dct", profile=profile, step=step)
    assert data == skycodec.encode(image, "dct", profile=profile, step=step, engine="model"), path.name
    assert np.array_equal(skycodec.decode(data), skycodec.decode(data, engine="model")), path.name


@pytest.mark.parametrize("profile", PROFILES)
def test_a_real_frame_matches_the_model(corpus, profile):
    corpus_check(corpus / "thermal" / "xtr_pipes.tif", profile)


@pytest.mark.slow
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("folder", ["thermal", "aerial", "aerial8", "raw"])
def test_the_corpus_matches_the_model(corpus, folder, profile):
    paths = sorted((corpus / folder).glob("*.tif"))
    assert paths
    for path in paths:
        corpus_check(path, profile)
