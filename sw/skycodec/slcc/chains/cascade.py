"""The wavelet's levels, one after the other, for all bands in one call."""

from typing import Any

from ...runtime.jit import inline, kernel
from ...runtime.words import get, put
from .. import wavelet
from .layouts import record

#: One inverse level: the size of its subbands' part, and the flat indices of that part's corner among the details
#: and in the LL plane, which is (low_rows, low_pitch) from `low_at`. It makes rows `first` to `stop`.
MERGE = record("width height corner low_corner low_at low_rows low_pitch first stop")


@inline
def _details(row: Any, window: Any, track: Any) -> Any:
    return row[window.at : window.history].reshape(track.subbands, window.rows, window.pitch)


@inline
def _history(row: Any, window: Any) -> Any:
    rows, pitch = wavelet.HISTORY_ROWS, window.history_pitch
    return row[window.history : window.history + rows * pitch].reshape(rows, pitch)


@inline
def _steps(inputs: int, height: int, long: int) -> int:
    """The subband rows that follow from so many input rows. It is negative while the history fills."""
    return (inputs + 1) // 2 - (0 if inputs == height else 1 + 2 * long)


@kernel(no_cpython_wrapper=True, _nrt=False)
def _slide(store: Any, window: Any, subbands: int, made: int, block_height: int) -> None:
    """Drop the whole stripes among the rows that are made, which have been coded."""
    top = made & -block_height
    for band in range(len(store) if top > window.top else 0):
        row, distance = store[band], (top - window.top) * window.pitch
        for subband in range(subbands):
            at = window.at + subband * window.rows * window.pitch
            for n in range(at, at + (made - top) * window.pitch):
                put(row, n, get(row, n + distance))
    window.top = top


@kernel
def analyse(
    planes: Any, width: int, origin: int, top: int, stop: int, frames: Any, tracks: Any, windows: Any, lows: Any,
    store: Any,
) -> None:  # fmt: skip
    """Take lines `top` to `stop`, counted from line `origin`, where the picture is taken to start.

    `lows` has room for two LL planes of these lines.
    """
    frame = frames[0]
    for band in range(frame.bands):
        row, source, columns = store[band], planes[band], width
        first, last, height = top, stop, frame.height - origin
        for level in range(1, frame.levels + 1):
            resolution, skipped = frame.levels + 1 - level, origin >> level
            track, window, low = tracks[resolution], windows[resolution], windows[0]
            begin, end = _steps(first, height, track.long), _steps(last, height, track.long)
            made, ll = max(begin, 0), lows[level & 1]
            if band == 0:
                _slide(store, window, track.subbands, skipped + made, frame.block_height)
            if resolution == 1:
                if band == 0:
                    _slide(store, low, tracks[0].subbands, skipped + made, frame.block_height)
                ll = _details(row, low, tracks[0])[0][skipped + made - low.top :]
            history, details = _history(row, window), _details(row, window, track)
            wavelet.forward(
                source, first, columns, height, track.long, history, begin, end, ll, made, details,
                window.top - skipped,
            )  # fmt: skip
            if first < last < height and last % 2 == 0:
                wavelet.take_odd_row(source, first, columns, track.long, history, last - 1)
            source, columns, first, last, height = ll, track.width, made, max(end, 0), track.height - skipped


@kernel
def synthesise(
    store: Any, tracks: Any, windows: Any, merges: Any, begin: int, first: int, stop: int, planes: Any
) -> None:
    """Run the inverse levels from resolution `begin`. The last makes rows `first` to `stop` of `planes`."""
    for band in range(len(store)):
        row = store[band]
        for resolution in range(begin, len(merges) + 1):
            track, window, merge = tracks[resolution], windows[resolution], merges[resolution - 1]
            out, rows = planes[band], (first, stop)
            if resolution < len(merges):
                out, rows = _low(row, merges[resolution]), (merge.first, merge.stop)
            wavelet.inverse(
                _low(row, merge), merge.low_corner, _details(row, window, track), merge.corner, merge.width,
                merge.height, track.long, _history(row, window), rows[0], rows[1], out,
            )  # fmt: skip


@inline
def _low(row: Any, merge: Any) -> Any:
    return row[merge.low_at : merge.low_at + merge.low_rows * merge.low_pitch].reshape(
        merge.low_rows, merge.low_pitch
    )
