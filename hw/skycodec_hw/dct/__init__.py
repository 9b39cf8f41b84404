"""The `dct` core (docs/core-dct.md). Each stage has the name of the model's stage that it matches.

In order: `colour`, `blocks`, `transform`, `quantiser`, `scan`, `rle` and `zone`. `core` joins them.
"""

from .core import Config
from .core import DctDatapath as Datapath

__all__ = ["Config", "Datapath"]
