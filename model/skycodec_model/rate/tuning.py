"""The constants of one-pass rate control. Written by `python -m tools.rate_tuning`."""

from .controller import Tuning

TUNINGS = {
    "slcc": Tuning(offset=0, tilt=90, margin=8, last_margin=16, fall=16, least_rest=16),
    "dct": Tuning(offset=0, tilt=0, margin=8, last_margin=16, fall=16, least_rest=16),
}
