"""The golden model of the `dct` codec (docs/format-dct.md), one stage per module.

In order: `colour`, `blocks`, `transform`, `quantiser`, `scan`, `rle` and `zone`. `codec` joins them.
"""
