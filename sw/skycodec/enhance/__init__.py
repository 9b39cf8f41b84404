"""The filter on the ground: a small network that takes part of the quantiser's error out (docs/enhance.md).

This file says where it applies, and loads no array library.
"""

from skycodec_model.header import Header, View
from skycodec_model.slcc.parameters import layout

#: The wavelet levels whose coefficients the network sees.
LEVELS = 3


def has_nothing_to_gain(header: Header, both_layers: bool) -> bool:
    """Whether the pixels are exact, or have a bound on their error that any change could break."""
    return header.codec == "slcc" and (both_layers or not layout(header).quantised)


def obstacle(header: Header, view: View) -> str | None:
    """What, if anything, the network was not made for."""
    if header.codec != "slcc":
        return f"codec {header.codec}"
    if header.profile != "tuned":
        return f"profile {header.profile}"
    if layout(header).levels < LEVELS:
        return f"fewer than {LEVELS} wavelet levels"
    return "a reduced picture" if view.reduce else None
