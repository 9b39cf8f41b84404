"""The refusal of a bit rate that cannot be met."""

from skycodec.encoding.plan import target_bytes
from skycodec_model.errors import Error
from skycodec_model.header import Header


def too_small(header: Header, bpp: float, smallest: int, condition: str = "") -> Error:
    """The rate that it names is rounded up, so that asking for it succeeds."""
    rate = (80_000 * smallest // (header.width * header.height) + 1) / 10_000
    return Error(
        f"bpp {bpp:g} allows {target_bytes(header, bpp)} bytes, but the smallest file{condition} "
        f"is {smallest} bytes ({rate:.4f} bpp)"
    )
