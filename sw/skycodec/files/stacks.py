"""Descriptions that give the axes and calibration of a whole stack of TIFF pages: ImageJ's, OME's and tifffile's.

The first frame carries one as `tiff.stack`, with the number and the shape of the frames that it is true of.
"""

import json
import math
import re
import warnings
from typing import Any

from .page import Metadata, Shape

_IMAGEJ_AXES = re.compile(r"^(images|channels|slices|frames|hyperstack|mode)=.*\n?", re.MULTILINE)


def is_imagej(text: str) -> bool:
    return text.startswith(("ImageJ=", "SCIFIO="))


def _shaped(text: str) -> Metadata | None:
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if not isinstance(fields, dict) or not isinstance(fields.get("shape"), list):
        return None
    return fields if all(type(length) is int for length in fields["shape"]) else None


def is_shaped(text: str) -> bool:
    """Whether the description is tifffile's, of which a file may have several, each for its own run of frames."""
    return _shaped(text) is not None


def read(page: Any, shape: Shape, frames: int) -> Metadata | None:
    """What a tifffile page says about the `frames` pictures of its file, unless the pages alone say as much."""
    text = page.description
    if page.is_shaped:
        if (fields := _shaped(text)) is None:
            return None
        fields.pop("truncated", None)
        lengths, axes = fields["shape"], fields.get("axes")
        picture = lengths[1:] if len(lengths) > len(shape) and lengths[0] > 1 else lengths
        if len(fields) == 1 and tuple(picture) in (shape, page.shape):
            return None
        if page.shape != shape and tuple(lengths[-3:]) == page.shape:  # Planar bands return interleaved.
            fields["shape"] = [*lengths[:-3], *shape]
            if isinstance(axes, str) and len(axes) == len(lengths):
                fields["axes"] = axes[:-3] + axes[-2:] + axes[-3]
        text, frames = json.dumps(fields), max(1, math.prod(lengths) // math.prod(shape))
    elif not (page.is_ome or (page.is_imagej and "\n" in text.strip())):
        return None
    return {"text": text, "frames": frames, "shape": list(shape)}


def for_view(stack: Metadata, x: float, y: float, step: int) -> Metadata:
    """The stack for a grid whose pixel (i, j) is centred on (x + step * i, y + step * j)."""
    text = stack.get("text", "")
    if not is_imagej(text) or "\nunit=" not in text:
        return stack
    for key, centre in (("xorigin", x), ("yorigin", y)):
        given = re.search(rf"\n{key}=([-+]?\d+\.?\d*(E[-+]?\d+)?)(?=\n|$)", text, re.IGNORECASE)
        edge = centre + (1 - step) / 2
        if origin := ((float(given[1]) if given else 0) - edge) / step:
            text = (text.replace(given[0], "") if given else text).rstrip("\n") + f"\n{key}={origin}\n"
        elif given:
            text = text.replace(given[0], "")
    return {**stack, "text": text}


def description(stack: Metadata, shape: Shape, frames: int) -> str:
    """As much of a stack's description as is true of the frames that were written."""
    text, old = stack.get("text", ""), stack.get("shape", [])
    whole = frames == stack.get("frames") or (is_shaped(text) and frames > stack.get("frames", frames))
    if whole and (list(shape) == old or (is_imagej(text) and list(shape[2:]) == old[2:])):
        return str(text)
    if is_imagej(text):
        lost, text = "ImageJ's axes", _IMAGEJ_AXES.sub("", text)
    elif fields := _shaped(text):
        outer = fields["shape"][: -len(old)]
        if whole and len(old) == len(shape) and [*outer, *old] == fields["shape"]:
            return json.dumps({**fields, "shape": [*outer, *shape]})
        fields.pop("axes", None)
        lost, text = "the axes", json.dumps({**fields, "shape": [frames] * (frames > 1) + list(shape)})
    else:
        lost, text = "the OME metadata", ""
    warnings.warn(f"left out {lost} of the stack, of which only a part was written", stacklevel=2)
    return str(text)


def shaped_lengths(text: str) -> list[int]:
    """The shape of the array that tifffile's description is of."""
    return list((_shaped(text) or {"shape": [0]})["shape"])
