"""Noticing that the golden model has been edited, so that its files are never misread without a word."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from skycodec_model.errors import Error
from skycodec_model.header import Header, Packet

from .. import codec

_checking = ContextVar("checking", default=True)


class EditedModelWarning(UserWarning):
    """`engine="model"` wrote other bytes than the fast code does."""


@contextmanager
def suspended() -> Iterator[None]:
    """For callers whose files go nowhere but back into the model. It spares compiling the fast code."""
    token = _checking.set(False)
    try:
        yield
    finally:
        _checking.reset(token)


def _decoders_agree(header: Header, packets: Sequence[Packet]) -> bool:
    coder, view = codec.zoned(header.codec), header.full_view
    try:
        return all(
            np.array_equal(
                coder.decode(header, packets, view, layers=layers).image,
                coder.decode_by_model(header, packets, view, layers),
            )
            for layers in ((None, 1) if coder.two_layers(header) else (None,))
        )
    except Error:
        return False


def checked_frame(
    header: Header,
    packets: Sequence[Packet],
    write: Callable[[Header], bytes],
    by_fast_code: Callable[[], bytes],
) -> bytes:
    """The frame that `write` makes of the model's `packets`, marked if the fast decoder would misread it."""
    data = write(header)
    if not _checking.get() or data == by_fast_code():
        return data
    if _decoders_agree(header, packets):
        outcome = "the default decoder gets the same pixels from them as the model"
    else:
        outcome = (
            "the default decoder would misread them, so the file is marked, and only the model decodes it"
        )
        data = write(replace(header, edited=True))
    message = f"the model has been edited: its bytes are not the fast code's; {outcome}"
    warnings.warn(message, EditedModelWarning, stacklevel=5)
    return data
