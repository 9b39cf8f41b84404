import pytest

from skycodec_model.dct import parameters
from skycodec_model.header import Header
from skycodec_model.scenes import scene


@pytest.fixture(scope="session")
def frame():
    """Makes an (H, W, C) picture and its header."""

    def make(height, width, bands=1, profile="tuned", *, bits=16, signed=False, content="terrain", **options):
        image = scene(height, width, bands, bits=bits, signed=signed, content=content)
        header = Header(
            codec="dct",
            profile=profile,
            width=width,
            height=height,
            bands=bands,
            bits=bits,
            signed=signed,
            itemsize=image.itemsize,
            zone_lines=options.pop("zone_lines", 16),
        )
        return image.reshape(height, width, bands), parameters.configure(header, **options)

    return make
