"""The `slcc` core's datapath. Each file is named after the stage of the golden model that it matches."""

from .config import Config, Rate

__all__ = ["Config", "Rate"]
