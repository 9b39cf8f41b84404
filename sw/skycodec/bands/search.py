"""The terms of one group, chosen one at a time for as long as the best of them saves more bits than it costs."""

from typing import Any

import numpy as np

from skycodec_model.slcc.band_groups import GAIN_BITS, MAX_GAIN_SUM, Term

from .estimate import Array

ONE = 1 << GAIN_BITS


def predictors(covariance: Array, target: int, pixels: int, price: float, most: int) -> list[Term]:
    """Least squares from the earlier bands that help most. A term costs `price` bits."""
    left = covariance[: target + 1, : target + 1].copy()
    # Each band's residual, after the chosen bands have predicted it, as a sum of bands.
    residuals = np.eye(target + 1)
    unused, terms = np.ones(target, bool), list[Term]()
    for _ in range(min(most, target)):
        explained = np.divide(
            left[target, :-1] ** 2, left.diagonal()[:-1], out=np.zeros(target), where=unused
        )
        source = int(explained.argmax())
        if explained[source] <= left[target, target] * (1 - 4 ** (-price / pixels)):
            break
        slopes, unused[source] = left[:, source, None] / left[source, source], False
        left, residuals = left - slopes * left[source], residuals - slopes * residuals[source]
        sources = np.flatnonzero(~unused)
        gains = np.rint(-ONE * residuals[target, sources]).clip(-MAX_GAIN_SUM, MAX_GAIN_SUM)
        if np.abs(gains).sum() > MAX_GAIN_SUM:
            break
        terms = [
            Term(target, int(band), int(gain)) for band, gain in zip(sources, gains, strict=True) if gain
        ]
    return terms


def turn(gain: int) -> Array:
    """The matrix that a rotation applies to its target and source."""
    angle = 2 * np.arctan(gain / ONE)
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _offers(covariances: Array, counts: Array, targets: Any) -> tuple[Array, Array]:
    """For each of `targets` with every band: the angle that suits all levels best, and the bits that it saves."""
    variances = covariances.diagonal(axis1=1, axis2=2)
    own, other, shared = variances[:, targets, None], variances[:, None, :], covariances[:, targets]
    weights = counts[:, None, None] * (1 / own + 1 / other)
    along, across = (weights * (other - own)).sum(axis=0), (weights * 2 * shared).sum(axis=0)
    doubled = np.arctan2(np.where(along < 0, -across, across), np.abs(along))
    mean, half_gap = (own + other) / 2, (own - other) / 2 * np.cos(doubled) - shared * np.sin(doubled)
    products = np.maximum((mean + half_gap) * (mean - half_gap), 1e-12 * mean * mean)
    return doubled / 2, np.einsum("l,ltb->tb", counts / 2, np.log2(own * other / products))


def rotations(covariances: Array, counts: Array, price: float, most: int) -> list[Term]:
    """Jacobi's method on the covariances of all levels at once, which stand for `counts` coefficients a band.

    Run to the end it would give the KLT. The first few rotations a band bring nearly all of its gain.
    """
    covariances, bands = covariances.copy(), covariances.shape[1]
    angles, savings = _offers(covariances, counts, np.arange(bands))
    terms = list[Term]()
    while len(terms) < most:
        target, source = divmod(int(np.tril(savings, -1).argmax()), bands)
        gain = round(ONE * np.tan(angles[target, source] / 2))
        if target == source or savings[target, source] <= price:
            break
        if not gain:
            savings[target, source] = 0
            continue
        terms.append(Term(target, source, gain))
        pair, matrix = [target, source], turn(gain)
        covariances[:, pair] = matrix @ covariances[:, pair]
        covariances[:, :, pair] = covariances[:, :, pair] @ matrix.T
        angles[pair], savings[pair] = _offers(covariances, counts, pair)
        angles[:, pair], savings[:, pair] = -angles[pair].T, savings[pair].T
    return terms
