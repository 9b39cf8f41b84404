"""The golden model of the `dct` codec (docs/format-dct.md), one stage per module.

In order: `colour`, `blocks`, `transform`, `quantiser`, `scan`, then `rle` and `dictionary`, or `groups` and `ans`.
`zone` lays out the payloads, and `codec` joins the stages.
"""
