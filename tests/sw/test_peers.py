import shutil

import numpy as np
import pytest

from skycodec import Error, metrics
from skycodec.peers import PEERS, jpegxt
from skycodec_model.scenes import scene

LOSSY = [name for name, peer in PEERS.items() if peer.settings]


def bind(name, image):
    if name == "jpegxt" and not shutil.which("jpeg"):
        pytest.skip("libjpeg-tools is not installed")
    return PEERS[name](image)


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize(
    "image",
    [scene(33, 47, bits=12) * 16, scene(24, 32, 3, bits=12, signed=True), scene(16, 17, bits=8)[..., None]],
    ids=["shifted", "signed-rgb", "band-axis"],
)
def test_lossless_is_exact(name, image):
    peer = bind(name, image)
    back = peer.decode(peer.lossless(), lossless=True)
    assert back.dtype == image.dtype
    assert np.array_equal(back, image)


@pytest.mark.parametrize("name", LOSSY)
@pytest.mark.parametrize("bands", [1, 3])
def test_a_rate_is_approached_from_below_with_a_fair_picture(name, bands):
    image = scene(64, 80, bands)
    peer = bind(name, image)
    bpp = 2 + bands / 2
    data = peer.at_rate(bpp, tolerance=0.1)
    assert 0.8 * bpp < peer.bpp(data) <= bpp
    assert metrics.psnr(image, peer.decode(data)) > 42
    assert peer.encode(peer.setting_for(bpp, tolerance=0.1)) == data


@pytest.mark.parametrize(("name", "bits"), [("jpeg2000", 22), ("htj2k", 22), ("htj2k", 32)])
def test_wide_samples(name, bits):
    image = scene(64, 80, bits=bits)
    peer = PEERS[name](image)
    assert metrics.psnr(image, peer.decode(peer.at_rate(3, tolerance=0.1))) > 50
    assert np.array_equal(peer.decode(peer.lossless(), lossless=True), image)


@pytest.mark.parametrize(
    ("image", "bound", "worst"),
    [
        (scene(48, 64), 4, 4),
        (scene(48, 64, 3, bits=12, signed=True), 1, 1),
        (scene(48, 64, bits=8, content="noise"), 1000, 127),
        (scene(48, 64).astype(np.uint32) << 8, 1000, 3 << 8),
    ],
)
def test_jpeg_ls_keeps_and_uses_a_bound_on_the_error(image, bound, worst):
    peer = PEERS["jpegls"](image)
    assert metrics.peak_error(image, peer.decode(peer.within(bound))) == worst
    with pytest.raises(Error, match="cannot bound the error"):
        PEERS["jpegxl"](image).within(bound)


def test_jpeg2000_is_a_bare_irreversible_codestream():
    image = scene(96, 128)
    peer = PEERS["jpeg2000"](image)
    data = peer.at_rate(2)
    assert data.startswith(b"\xff\x4f\xff\x51")
    assert data[data.index(b"\xff\x52") + 13] == 0  # The 9/7 wavelet, in the COD segment.
    assert 0 <= peer.psnr_at(2) - metrics.psnr(image, peer.decode(data)) < 0.5


def test_12_bit_jpeg_goes_coarser_than_quality_1():
    image = scene(64, 64, 3, bits=12, content="noise")
    peer = PEERS["jpeg12"](image)
    at_1, coarser = (metrics.psnr(image, peer.decode(peer.encode(setting))) for setting in (1, 0.5))
    assert at_1 - coarser == pytest.approx(6, abs=0.5)
    assert peer.setting_for(4) < 1


def test_refusals_give_the_reason(monkeypatch):
    full = scene(32, 32, content="noise")
    assert PEERS["hevc"](full).note == "a range of 16 bits was scaled to 12"
    with pytest.raises(Error, match="holds 12 bits, and the image's range needs 16"):
        PEERS["jpeg12"](full).lossless()
    with pytest.raises(Error, match="holds 16 bits, and the image's range needs 32"):
        PEERS["jpegls"](scene(32, 32, bits=32, content="noise"))
    with pytest.raises(Error, match="1 or 3 bands, not 5"):
        PEERS["jpegxl"](scene(8, 8, 5))
    with pytest.raises(Error, match="cannot go below"):
        PEERS["htj2k"](full).at_rate(0.01)
    with pytest.raises(Error, match="no lossy mode"):
        PEERS["ccsds121"](full).at_rate(2)
    jpegxt._program.cache_clear()
    monkeypatch.setenv("PATH", "")
    with pytest.raises(Error, match="apt install libjpeg-tools"):
        PEERS["jpegxt"](full)
