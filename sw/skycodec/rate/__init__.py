"""Rate control (docs/rate-control.md): a search on the ground, and a one-pass controller on board."""

from .exact_search.search import choose, exact, in_passes
from .one_pass.controller import Controller, Loop, zone_lines
from .one_pass.rules import DELAY_ZONES
from .table import Table

__all__ = ["DELAY_ZONES", "Controller", "Loop", "Table", "choose", "exact", "in_passes", "zone_lines"]
