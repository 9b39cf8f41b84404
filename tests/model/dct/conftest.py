import pytest

from skycodec_model.dct import parameters
from skycodec_model.header import Header


@pytest.fixture
def layout():
    """Makes the layout of a frame."""

    def make(profile="tuned", *, width=8, height=8, bands=1, bits=16, signed=False, **options):
        itemsize = next(size for size in (1, 2, 4, 8) if 8 * size >= bits)
        shape = {"width": width, "height": height, "bands": bands}
        header = Header(codec="dct", profile=profile, bits=bits, signed=signed, itemsize=itemsize, **shape)
        return parameters.layout(parameters.configure(header, **options))

    return make
