"""A Bayer mosaic as four planes, one for each place in the 2x2 cell, and back.

Neighbours in a mosaic have different colours, so coding it as one picture wastes bits on the pattern.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.errors import Error
from skycodec_model.header import View

from .page import Frame, Metadata, Shape


def is_mosaic(shape: Shape, metadata: Metadata) -> bool:
    """Whether a picture has one band behind a 2x2 colour filter."""
    pattern = metadata.get("bayer", {}).get("pattern", ())
    # Georeferencing counts single pixels, and would not follow a view of the planes.
    return len(shape) == 2 and [len(row) for row in pattern] == [2, 2] and "geotiff" not in metadata


def to_planes(frame: Frame) -> Frame:
    """An (H, W) mosaic as (H/2, W/2, 4), rounded up. `restore` undoes this."""
    if frame.image.ndim != 2:
        raise Error(f"a mosaic has the shape (H, W), not {frame.image.shape}")
    height, width = frame.image.shape
    # Reflection repeats the nearest line of the same colours.
    even = np.pad(frame.image, ((0, height % 2), (0, width % 2)), mode="reflect")
    planes = np.stack([even[y::2, x::2] for y in (0, 1) for x in (0, 1)], axis=-1)
    section = {**frame.metadata.get("bayer", {}), "planes": [height, width]}
    return Frame(planes, {**frame.metadata, "bayer": section}, frame.bits)


def to_mosaic(planes: NDArray[Any], height: int, width: int) -> NDArray[Any]:
    """The mosaic of this size that four planes hold."""
    rows, columns = -(-height // 2), -(-width // 2)
    if planes.shape != (rows, columns, 4):
        raise Error(f"metadata.bayer describes a {width}x{height} mosaic, but the planes are {planes.shape}")
    even = planes.reshape(rows, columns, 2, 2).swapaxes(1, 2).reshape(2 * rows, 2 * columns)
    return np.ascontiguousarray(even[:height, :width])


def for_view(section: Metadata, view: View) -> Metadata:
    """The section `bayer` for a view; empty if the view is no longer a mosaic."""
    left, top, right, bottom = view.window
    section = {key: value for key, value in section.items() if key != "visible"}
    if "planes" in section:
        if view.components != (0, 1, 2, 3):
            return {}
        height, width = (2 * bottom, 2 * right) if view.reduce else section["planes"]
        size = [min(2 * bottom, height) - 2 * top, min(2 * right, width) - 2 * left]
        return {**section, "planes": size}
    pattern = section.get("pattern")
    if view.reduce or not pattern:
        return {}
    rows = pattern[top % len(pattern) :] + pattern[: top % len(pattern)]
    section.pop("black", None)  # It is listed by place in the cell, which has moved.
    return {**section, "pattern": [row[left % len(row) :] + row[: left % len(row)] for row in rows]}
