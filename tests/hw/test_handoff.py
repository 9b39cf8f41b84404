"""The files of `skycodec verilog`, each given to the tool that it is meant for."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from skycodec.cli import main
from skycodec_hw import handoff
from skycodec_hw.config import config_class
from skycodec_hw.core import core_verilog
from skycodec_hw.registers import RegisterMap
from skycodec_model.errors import Error
from skycodec_sim import verilator
from skycodec_sim.loopback import Zones

pytestmark = pytest.mark.hardware

OPTIONS = ["--bits", "12", "--max-width", "64", "--name", "left"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handoff") / "new folder"
    assert main(["verilog", "dct", *OPTIONS, "--mhz", "125", "--out", str(folder)]) == 0
    return folder


def lint(folder, *arguments):
    verilator.find().run(["--lint-only", "-Wall", *arguments], folder)


def test_the_verilog_is_the_same_in_another_process(folder, tmp_path):
    command = [sys.executable, "-m", "skycodec", "verilog", "dct", *OPTIONS, "--mhz", "125", "--out", "."]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": "7"}, check=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        path.name: path.read_bytes() for path in folder.glob("left*")
    }
    verilog = (folder / "left.v").read_text()
    assert ".py" not in verilog
    assert "always @*" not in verilog


def test_lint_passes_and_needs_its_waivers(folder):
    lint(folder, "left.vlt", "left.v")
    with pytest.raises(Error, match="Warning"):
        lint(folder, "left.v")


def test_two_cores_live_in_one_design_through_their_templates(folder):
    right = Zones(max_width=16, name="right")
    for name, text in handoff.files(right).items():
        (folder / name).write_text(text)
    modules = [
        re.findall(r"^module (\w+)", (folder / f"{top}.v").read_text(), re.M) for top in ("left", "right")
    ]
    assert not set(modules[0]) & set(modules[1])
    blocks = "".join(
        f'if (1) begin : {top}_side\n`include "{top}_instance.vh"\nend\n' for top in ("left", "right")
    )
    (folder / "both.v").write_text(f"`timescale 1ns / 1ps\nmodule both;\n{blocks}endmodule\n")
    unconnected = ["-Wno-UNDRIVEN", "-Wno-UNUSEDSIGNAL"]
    lint(folder, *unconnected, "--top-module", "both", "left.vlt", "right.vlt", "both.v", "left.v", "right.v")


def test_the_c_header_has_the_register_map(folder):
    registers = RegisterMap(config_class("dct")(bits=12, max_width=64))
    checks = [f"LEFT_{register.name} == {register.address}" for register in registers]
    checks += [
        "LEFT_STATUS_LONG_LINE == 2",
        "LEFT_TABLE_ENTRIES == 64",
        "(LEFT_CAPABILITIES_RESET & LEFT_CAPABILITIES_BITS_MASK) >> LEFT_CAPABILITIES_BITS_SHIFT == 12",
    ]
    source = '#include "left.h"\n' + "".join(f'_Static_assert({check}, "");\n' for check in checks)
    command = ["gcc", "-std=c11", "-Wall", "-Werror", "-fsyntax-only", "-I.", "-xc", "-"]
    subprocess.run(command, input=source, text=True, cwd=folder, check=True)
    table = (folder / "left_registers.md").read_text()
    assert all(f"| {register.name} |" in table for register in registers)


def test_the_clock_constraints_have_the_frequency(folder):
    assert "create_clock -name aclk -period 8.000 [get_ports aclk]" in (folder / "left.sdc").read_text()
    assert 'FREQUENCY PORT "aclk" 125 MHZ;' in (folder / "left.lpf").read_text()


PARENT = """CAPI=2:
name: "user:board:parent:1"
filesets: {rtl: {files: [parent.v], file_type: verilogSource, depend: ["skycodec:cores:left"]}}
targets: {lint: {filesets: [rtl], toplevel: parent, flow: lint, flow_options: {tool: verilator}}}
"""


@pytest.mark.parametrize("core", ["skycodec:cores:left", "user:board:parent"])
def test_fusesoc_gives_verilator_the_waivers(core, folder, tmp_path):
    pytest.importorskip("fusesoc")
    (folder / "parent.core").write_text(PARENT)
    (folder / "parent.v").write_text('module parent;\n`include "left_instance.vh"\nendmodule\n')
    fusesoc = shutil.which("fusesoc", path=os.path.dirname(sys.executable))
    command = [fusesoc, "--cores-root", folder, "run", "--setup", "--target", "lint", core]
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(tmp_path))
    subprocess.run(command, cwd=tmp_path, env=os.environ | homes, check=True)
    (options,) = tmp_path.glob("build/**/*.vc")
    assert re.search(r"left\.vlt.*left\.v\b.*--top-module " + core.split(":")[-1], options.read_text(), re.S)


def test_the_estimate_counts_block_rams_and_names_the_parts(tmp_path, capsys):
    assert main(["verilog", "dct", "--out", str(tmp_path)]) == 0
    assert "About 36 block RAMs of 18 kbit, which parts from the ECP5-25k and" in capsys.readouterr().out


def test_a_keyword_is_refused_as_a_name():
    with pytest.raises(Error, match="Verilog keyword"):
        core_verilog(Zones(max_width=1, name="logic"))


def test_an_option_of_the_other_core_is_a_usage_error(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["verilog", "dct", "--levels", "3", "--out", str(tmp_path)])
    assert "--levels is for slcc, not dct" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("core", ["dct", "slcc"])
@pytest.mark.parametrize("options", [{}, {"profile": "paper", "bands": 3, "lanes": 2, "bits": 10}])
def test_both_cores_pass_lint(core, options, tmp_path):
    config = config_class(core)(**options)
    for name, text in handoff.files(config).items():
        (tmp_path / name).write_text(text)
    lint(tmp_path, f"{config.top}.vlt", f"{config.top}.v")
