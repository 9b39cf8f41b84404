"""Noticing that the golden model has been edited, so that its files are never misread without a word."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from skycodec_model.errors import Error
from skycodec_model.header import Header

from .. import codec

_checking = ContextVar("checking", default=True)


class EditedModelWarning(UserWarning):
    """`engine="model"` wrote other bytes than the fast code does."""


@contextmanager
def suspended(suspend: bool = True) -> Iterator[None]:
    """For callers that compare the engines themselves. It spares running, and compiling, the fast code."""
    token = _checking.set(not suspend)
    try:
        yield
    finally:
        _checking.reset(token)


def _decoders_agree(data: bytes, header: Header) -> bool:
    from ..decoding.frames import decode

    try:
        return all(
            decode(data, layers=layers).tobytes() == decode(data, layers=layers, engine="model").tobytes()
            for layers in ((None, 1) if codec.two_layers(header) else (None,))
        )
    except Error:
        return False


def checked_frame(
    header: Header, by_model: Callable[[Header], bytes], by_fast_code: Callable[[], bytes]
) -> bytes:
    """The model's frame, marked if the fast decoder would misread it.

    Equal bytes from `by_fast_code` settle that quickly.
    """
    data = by_model(header)
    if not _checking.get() or data == by_fast_code():
        return data
    if not _decoders_agree(data, header):
        outcome = (
            "the default decoder would misread them, so the file is marked, and only the model decodes it"
        )
        data = by_model(replace(header, edited=True))
    else:
        outcome = "the default decoder gets the same pixels from them as the model"
    message = f"the model has been edited, and its bytes are not the fast code's; {outcome}"
    warnings.warn(message, EditedModelWarning, stacklevel=6)
    return data
