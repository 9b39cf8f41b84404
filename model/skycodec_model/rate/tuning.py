"""The constants of one-pass rate control. Written by `python -m tools.rate_tuning`."""

from .controller import Tuning

TUNINGS = {
    "dct": Tuning(offset=124, tilt=64, margin=0, last_margin=32, fall=48, least_rest=32),
    "slcc": Tuning(offset=32, tilt=80, margin=-4, last_margin=8, fall=48, least_rest=16),
}
