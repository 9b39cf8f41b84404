"""After the codec: the samples that HOLES packets kept exact (docs/holes.md)."""

import base64
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import DamageError
from skycodec_model.header import Header, View

from .. import codec, files
from ..codec import Area
from ..holes.boxes import TWOLAYER_KEY
from ..stream.frame import Frame
from ..stream.views import Selection

if TYPE_CHECKING:
    from ..holes.restore import Restorer
    from ..holes.rules import Rules

#: In reduced pixels, on either side: how far the low-pass filters of all levels reach together.
_REACH = 6
MISSING_NOTE = "a HOLES packet is missing, so some samples without data may look like measurements"


def mend(
    image: NDArray[Any], payloads: Iterable[bytes | memoryview], header: Header, view: View, *, salvage: bool
) -> list[Area]:
    """Put the exact samples into a view's (H, W, C) image. Returns the areas whose packets are lost."""
    from ..holes.restore import Restorer

    restorer = Restorer(header, view)
    for payload in payloads:
        try:
            restorer.add(payload)
        except DamageError:
            if not salvage:
                raise
    missing = restorer.mend(image)
    if missing and not salvage:
        raise DamageError(MISSING_NOTE)
    return missing


class RowMender:
    """The same for a frame that is decoded by rows, each of whose payloads comes before its rows do."""

    def __init__(self) -> None:
        self.payloads: list[bytes] = []
        self._restorer: Restorer | None = None

    def mend(self, rows: NDArray[Any], header: Header) -> None:
        from ..holes.restore import Restorer

        self._restorer = self._restorer or Restorer(header, header.full_view)
        while self.payloads:
            self._restorer.add(self.payloads.pop())
        if self._restorer.mend(rows):
            raise DamageError(MISSING_NOTE)


def take_payloads(metadata: dict[str, Any]) -> list[bytes]:
    """Remove the payloads from the metadata of a `twolayer` file."""
    try:
        return [base64.b64decode(text, validate=True) for text in metadata.pop(TWOLAYER_KEY, ())]
    except (TypeError, ValueError) as error:
        raise DamageError(f"the holes in the metadata are malformed: {error}") from None


def mixed_in(frame: Frame, selection: Selection, metadata: dict[str, Any]) -> "Rules | None":
    """What a lossless frame of version 1 coded as measurements, although they are none."""
    header = frame.header
    if header.version > 1 or header.view or not metadata or not codec.of(header).traits.layered:
        return None
    if codec.of(header).describe(header, ())["mode"] != "lossless" and not selection.uses_layer2(frame):
        return None
    from ..holes import rules

    files.check_metadata(metadata)
    return rules.Rules(
        nodata=rules.stated_nodata(metadata, np.dtype(header.dtype)),
        labels=rules.stated_labels(metadata, header.bands),
        alpha=rules.stated_alpha(metadata, header.bands),
    )


def _near(exact: Any, step: int) -> NDArray[np.bool_]:
    """The reduced pixels whose filters reach an exact sample."""
    for axis in (0, 1):
        cells = np.moveaxis(np.logical_or.reduceat(exact, range(0, exact.shape[axis], step), axis), axis, 0)
        exact = cells.copy()
        for distance in range(1, _REACH + 1):
            exact[distance:] |= cells[:-distance]
            exact[:-distance] |= cells[distance:]
        exact = np.moveaxis(exact, 0, axis)
    return exact


def unmix(
    reduced: NDArray[Any], view: View, rules: "Rules", header: Header, decode: Callable[[View], NDArray[Any]]
) -> None:
    """Near those samples, put full-size pixels in the place of a reduced view's, which are mixed with them."""
    step = 1 << view.reduce
    left, top, right, bottom = view.window
    x, y = max(left - _REACH, 0), max(top - _REACH, 0)
    width = min((right + _REACH) * step, header.width) - x * step
    height = min((bottom + _REACH) * step, header.height) - y * step
    full = decode(View(0, (x * step, y * step, width, height), header.full_view.components))
    # A colour transform spreads one band's holes over the others.
    near = _near(rules.strip(full, None).exact.any(axis=2), step)
    window = slice(top - y, bottom - y), slice(left - x, right - x)
    np.copyto(reduced, full[::step, ::step][window][..., view.components], where=near[window][..., None])
