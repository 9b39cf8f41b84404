"""A second decoder, written from docs/baselines.md alone, must give the same pixels."""

import io
import math
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

import skycodec
from skycodec_model.scenes import scene


def luma(r, g, b):
    return (54 * r + 183 * g + 19 * b) / 256


def curve(mapping, order, body, at):
    """The 256 values, and where the next curve starts."""
    if mapping == 2:
        return [k / 255 for k in range(256)], at
    if mapping == 1:
        return [entry / 65535 for entry in struct.unpack_from("<256H", body, at)], at + 512
    coefficients = struct.unpack_from(f"<{order + 1}f", body, at)
    return np.clip(np.polyval(coefficients[::-1], np.arange(256) / 255), 0, 1), at + 4 * (order + 1)


def smoothed(plane):
    for _ in range(2):
        before, after = np.vstack([plane[:1], plane[:-1]]), np.vstack([plane[1:], plane[-1:]])
        plane = ((before + after + 2 * plane) / 4).T
    return plane


def decode(data):
    picture = Image.open(io.BytesIO(data))
    body = b"".join(segment[13:] for name, segment in picture.applist if name == "APP9")
    fields = struct.unpack_from("<10B2H2q6I", body)
    _, flags, mapping, order, residual, bits, _, bands, _, _, _, _, low, high, offset, unit, extra, crc = (
        fields[:18]
    )
    assert zlib.crc32(picture.tobytes()) == crc
    base = np.moveaxis(np.array(picture.convert("RGB"), int), 2, 0)
    black, at, predictions = min(low, 0), 54, []
    for levels in [np.floor(luma(*base) + 0.5).astype(int), *base][: 4 if bands == 3 else 1]:
        values, at = curve(mapping, order, body, at)
        plane = np.array(values)[levels] * (high - low) + (low - black)
        predictions.append(smoothed(plane) if flags & 4 else plane)
    second = body[at + extra + 4 :]
    codes = np.moveaxis(np.atleast_3d(skycodec.decode(second)), 2, 0).astype(int)
    codes -= 2 ** (skycodec.info(second)["bits"] - 1)
    if residual == 2:
        least = -(2 ** (bits - 1)) * (flags & 1)
        return (
            np.rint((np.array(predictions[-bands:]) + black) / unit) * unit + codes - least
        ) % 2**bits + least

    @np.vectorize
    def restore(p, e):
        if residual == 1:
            return p + e * unit
        n, k = divmod(int(e), 4096)
        return (p + offset) * math.ldexp(round(2 ** (20 + k / 4096)) / 2**20, n) - offset

    light = restore(predictions[0], codes[0])
    values = light[None]
    if bands == 3:
        r, g, b = predictions[1:]
        colours = np.array([restore(r, codes[1]), g, restore(b, codes[2])] if flags & 8 else [r, g, b])
        if flags & 8 and residual == 1:
            values = colours + (light - luma(*colours))
        else:
            values = (colours + offset) * ((light + offset) / luma(*(colours + offset))) - offset
    return np.clip(np.rint(values) + black, low, high)


@pytest.mark.parametrize("image", [scene(19, 26), scene(19, 26, 3, signed=True)], ids=["gray", "signed-rgb"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"step": 30, "metadata": {"camera": "left"}},
        {"step": 30, "mapping": "lut", "colour_residuals": False},
        {"step": 30, "mapping": "none", "residual": "difference", "smoothing": False},
        {"step": 30, "order": 3, "residual": "difference", "colour_residuals": False},
    ],
)
def test_the_documented_decoder_agrees(image, options):
    data = skycodec.encode(image, "twolayer", **options)
    assert np.array_equal(np.dstack(list(decode(data))), np.atleast_3d(skycodec.decode(data)))
