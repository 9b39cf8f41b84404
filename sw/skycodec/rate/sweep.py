"""A first pass over the zones of `dct` that corrects its step on the way, so that it seldom needs another."""

import math

import numpy as np

from .estimate import Array, Curve
from .excerpt import scattered
from .pieces import Pieces, Rungs

#: The share of the zones that is coded after each round, and the octaves by which that round's step may
#: differ from the one that would suit all zones.
_ROUNDS = ((1 / 8, 0.0), (1 / 2, 1 / 16), (3 / 4, 1 / 10), (1, 1 / 6))
#: A zone is coded again if its step turns out further from there than this.
_DRIFT = 1 / 5


def sweep(frame: Pieces, sizes: Array, aim: float) -> Rungs:
    """Rungs whose packets take about `aim` bytes, given an estimate of each zone's size at every step."""
    scale, zones = frame.ladder, frame.header.zones
    # Not from the top, which is often sky.
    order = ((scattered(zones) + zones // 2) % zones).tolist()
    rungs, factors = [scale.coarsest] * zones, np.ones(zones)
    kept: dict[int, int] = {}
    untried, actual, expected = np.ones(zones, bool), 0.0, 0.0
    for share, octaves in _ROUNDS:
        curves = sizes * factors[:, None]
        common = scale.nearest(Curve(curves.sum(axis=0)).level(aim))
        drift, leeway = _DRIFT * scale.per_octave, round(octaves * scale.per_octave)
        kept = {zone: size for zone, size in kept.items() if abs(rungs[zone] - common) <= drift}
        left = [zone for zone in order if zone not in kept]
        if not (batch := left[: math.ceil(share * zones) - len(kept)]):
            continue
        rung = scale.nearest(Curve(curves[left].sum(axis=0)).level(aim - sum(kept.values())))
        rung = min(max(rung, common - leeway), common + leeway)
        for zone in batch:
            rungs[zone] = rung
        for zone, size in zip(batch, frame.sizes(tuple(rungs), batch), strict=True):
            guess = Curve(sizes[zone]).size(rung / scale.per_octave)
            kept[zone], factors[zone] = size, size / guess
            actual, expected, untried[zone] = actual + size, expected + guess, False
        factors[untried] = actual / expected
    return tuple(rungs)
