"""Amaranth to Verilog-2005 that reads like its source, and is the same on every machine.

`design` reads Amaranth's tree into the nets and statements of `netlist`, `values` turns its values into
`expressions`, `names` names every net, and `text` prints. `sources` finds the variables and comments of the
Python. Only `design` and `values` know Amaranth's insides. The tests run random designs in Icarus and in
Amaranth's simulator.
"""

from typing import Any

from . import generic, text
from .design import read
from .netlist import UnsupportedError


def convert(design: Any, name: str, ports: Any = None) -> str:
    """Verilog whose top module is `name`, and whose other modules' names all start with it.

    A design with something that no core has, such as an `Instance` or an asynchronous reset, goes through
    `generic`.
    """
    try:
        return text.file(read(design, name, ports))
    except UnsupportedError:
        return generic.convert(design, name, ports)
