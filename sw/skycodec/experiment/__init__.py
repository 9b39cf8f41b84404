"""The golden model as it is now, beside the unedited product and JPEG 2000 (docs/model.md)."""

from .report import write_report
from .trial import RATES, Experiment, Point, run

__all__ = ["RATES", "Experiment", "Point", "run", "write_report"]
