"""Rate control (docs/rate-control.md): a search on the ground, and a one-pass controller on board."""

from .controller import Controller, Loop, zone_lines
from .rules import DELAY_ZONES
from .search import choose, exact
from .table import Table

__all__ = ["DELAY_ZONES", "Controller", "Loop", "Table", "choose", "exact", "zone_lines"]
