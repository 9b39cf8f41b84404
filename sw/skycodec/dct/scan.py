"""The DC differences of profile `tuned`, in place. The order of the scan is applied by `rle` and `groups`."""

from typing import Any

import numpy as np

from skycodec.runtime.jit import kernel
from skycodec_model.dct import scan

from .blocks import COUNT, FIRST, PLANE

ORDERS = {profile: np.array(order, np.uint8) for profile, order in scan.ORDERS.items()}


@kernel(no_cpython_wrapper=True, _nrt=False)
def predict(blocks: Any, stripes: Any, undo: bool) -> None:
    """Replace each DC level by its difference from the plane's previous one, or undo that."""
    for plane in range(3):
        previous = 0
        for stripe in range(len(stripes)):
            if stripes[stripe, PLANE] == plane:
                first = stripes[stripe, FIRST]
                for block in range(first, first + stripes[stripe, COUNT]):
                    value = blocks[64 * block]
                    blocks[64 * block] = value + previous if undo else value - previous
                    previous = value + previous if undo else value
