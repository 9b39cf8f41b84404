"""Amaranth components and cores, Verilog export and synthesis."""
