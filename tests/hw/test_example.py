import pytest

import skycodec
from examples.downlink import transmit
from skycodec_model import stream
from skycodec_model.dct import codec, parameters
from skycodec_model.header import Header
from skycodec_model.scenes import scene


@pytest.mark.hardware
def test_the_radio_gets_the_frame():
    image = scene(9, 16)
    header = parameters.configure(Header(codec="dct", width=16, height=9))
    packets = codec.encode_unpacked(image[..., None], header, [parameters.quality(header, 64)])
    data = transmit(image, step=64)
    assert data == stream.write_frame(header, packets)
    assert abs(skycodec.decode(data, engine="model").astype(int) - image).max() < 128
