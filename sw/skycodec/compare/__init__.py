"""Every codec on the caller's images, as a CSV file and a page (docs/compare.md)."""

from .contenders import CONTENDERS
from .measure import Row
from .report import write_report
from .study import RATES, Study, compare

__all__ = ["CONTENDERS", "RATES", "Row", "Study", "compare", "write_report"]
