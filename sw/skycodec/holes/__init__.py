"""Samples that are no measurement, and so must come back exactly (docs/holes.md).

`rules` says which they are: nodata, what a mask or alpha hides, flags and classes. `separate` moves them into
HOLES packets and gives the codec a smooth picture in their place, and `restore` puts them back.
"""
