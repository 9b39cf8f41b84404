"""Sensor counts in a DJI radiometric JPEG: bare little-endian samples, spread over the APP3 segments."""

import numpy as np

from skycodec_model.errors import Error

from .page import Frame

#: Rows and columns. No known field gives the sensor's size, and some cameras enlarge the preview.
_SENSORS = ((512, 640), (1024, 1280))
#: Less than this in APP3 is not a picture, unless it fits the preview exactly.
_FEWEST_BYTES = 16384


def counts(app1: list[bytes], app3: list[bytes], height: int, width: int) -> Frame | None:
    """The counts in a JPEG whose preview has this size, or None if it is not radiometric."""
    data = b"".join(app3)
    by_dji = any(b"DJI" in payload for payload in app1)
    shapes = [(height, width), *_SENSORS]
    if by_dji and height % 2 == width % 2 == 0:
        shapes.append((height // 2, width // 2))
    for rows, columns in shapes:
        if data and len(data) == 2 * rows * columns:
            image = np.frombuffer(data, "<u2").reshape(rows, columns)
            return Frame(image, {"thermal": {"maker": "DJI"}} if by_dji else {})
    if by_dji and len(data) >= _FEWEST_BYTES:
        raise Error(
            f"its {len(data)} bytes of DJI counts fit neither the {width}x{height} preview nor a known sensor"
        )
    return None
