"""Plays each script of the job on a whole core, as a cocotb test of its own."""

from typing import Any

import cocotb

from .core import Host
from .job import load_job, report

JOB = load_job()


@cocotb.test()
@cocotb.parametrize(scenario=[cocotb.Param(name, name) for name in JOB["scripts"]])
async def core(dut: Any, scenario: str) -> None:
    host = Host(dut, JOB["seed"])
    for method, *arguments in JOB["scripts"][scenario]:
        await getattr(host, method)(*arguments)
    report(covered=int(dut.covered.value))
