"""The coding order of a frame's stripes, in closed form. A stripe is its resolution and its number."""

from typing import Any

from ...runtime.jit import inline, kernel

_helper = kernel(no_cpython_wrapper=True, _nrt=False)


@inline
def key_of(track: Any, stripe: int) -> Any:
    return track.first_key + (stripe << track.key_shift)


@inline
def stripes_below(track: Any, key: int) -> Any:
    """The number of a track's stripes whose keys are smaller."""
    return min(max(((key - 1 - track.first_key) >> track.key_shift) + 1, 0), track.stripes)


@_helper
def blocks_before(tracks: Any, resolution: int, stripe: int) -> int:
    """How many blocks of each band are coded before a stripe."""
    key, total = key_of(tracks[resolution], stripe), 0
    for other in range(len(tracks)):
        total += tracks[other].columns * stripes_below(tracks[other], key + (other > resolution))
    return total


@_helper
def stripe_from(tracks: Any, key: int, finest: int) -> tuple[int, int]:
    """The first stripe with a larger key, or with this key and a resolution of `finest` or less; or -1 twice."""
    found, found_stripe, found_key = -1, -1, 0
    for resolution in range(len(tracks)):
        track = tracks[resolution]
        stripe = stripes_below(track, key + (resolution > finest))
        if stripe < track.stripes and (found < 0 or key_of(track, stripe) <= found_key):
            found, found_stripe, found_key = resolution, stripe, key_of(track, stripe)
    return found, found_stripe


@_helper
def stripe_before(tracks: Any, resolution: int, stripe: int) -> tuple[int, int]:
    key, found, found_stripe, found_key = key_of(tracks[resolution], stripe), 0, -1, -1
    for other in range(len(tracks)):
        last = stripes_below(tracks[other], key + (other > resolution)) - 1
        if last >= 0 and key_of(tracks[other], last) > found_key:
            found, found_stripe, found_key = other, last, key_of(tracks[other], last)
    return found, found_stripe


@_helper
def locate(tracks: Any, number: int, bands: int) -> tuple[int, int, int]:
    """The stripe that holds a block of a chain of so many bands, and the block's place among the stripe's."""
    low, high = 0, 1
    for resolution in range(len(tracks)):
        high = max(high, key_of(tracks[resolution], tracks[resolution].stripes))
    start = 0  # The number of the first block whose key is `low` or more.
    while high - low > 1:
        middle, total = (low + high) >> 1, 0
        for resolution in range(len(tracks)):
            total += bands * tracks[resolution].columns * stripes_below(tracks[resolution], middle)
        low, high, start = (middle, high, total) if total <= number else (low, middle, start)
    resolution, stripe = stripe_from(tracks, low, len(tracks))
    if number - start < bands * tracks[resolution].columns:
        return resolution, stripe, number - start
    # Only the last level's details and LL share their keys.
    return 0, stripe, number - start - bands * tracks[resolution].columns


@inline
def block_size(frame: Any, track: Any, stripe: int, column: int) -> tuple[int, int]:
    """A block's columns and rows."""
    rows = min(frame.block_height, track.height - stripe * frame.block_height)
    return min(frame.block_width, track.width - column * frame.block_width), rows


@inline
def is_final(frame: Any, track: Any, stripe: int) -> Any:
    return frame.progressive != 0 or track.first_due + stripe * track.period >= frame.height
