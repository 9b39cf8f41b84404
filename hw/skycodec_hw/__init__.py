"""Amaranth components and cores, Verilog export and synthesis."""

#: The codecs that have a core, each in the sub-package of its name.
CORES = ("dct", "slcc")
