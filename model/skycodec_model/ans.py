"""The states of a table-based ANS coder, which both codecs use in profile `tuned`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def spread(frequencies: Any) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each state: its symbol, and a number n from that symbol's frequency f to 2f - 1.

    The decoder's next state is n, filled up with bits from the stream. Each symbol's states are evenly spaced.
    """
    frequencies = np.asarray(frequencies, np.int64)
    symbols = np.repeat(np.arange(len(frequencies)), frequencies)
    own = frequencies[symbols]
    ranks = np.arange(len(symbols)) - (np.cumsum(frequencies) - frequencies)[symbols]
    order = np.argsort((2 * ranks + 1) / own, kind="stable")
    return symbols[order], (own + ranks)[order]
