"""Install skycodec into a fresh environment outside the checkout, and use it there as a user would."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import venv
import zipfile
from pathlib import Path

import numpy as np

from skycodec import files
from skycodec_model.scenes import scene

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ("model", "hw", "sim", "sw")
LEFTOVERS = ("__pycache__", ".*", "*.egg-info", "*.resume")
STEP = 8
#: Run in the new environment: the packages are its own, and say that they are typed.
PROBE = """
import importlib.resources, sys
for package in ("skycodec", "skycodec_model", "skycodec_hw", "skycodec_sim"):
    folder = importlib.resources.files(package).resolve()
    assert folder.is_relative_to(sys.argv[1]), f"{package} came from {folder}"
    assert (folder / "py.typed").is_file(), f"{package} has no py.typed"
"""


def require(condition: object, fault: str) -> None:
    if not condition:
        sys.exit(f"check_install: {fault}")


class Sandbox:
    """An empty environment and a working folder, which see nothing of the checkout."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        venv.create(folder / "env", symlinks=os.name != "nt")
        self.scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        self.python = self.scripts / ("python.exe" if os.name == "nt" else "python")
        hidden = ("PYTHON", "NUMBA_", "SKYCODEC_", "VIRTUAL_ENV", "VERILATOR_")
        self.variables = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
        path = (entry for entry in os.get_exec_path() if Path(entry) != Path(sys.prefix) / self.scripts.name)
        self.variables["PATH"] = os.pathsep.join(path)
        self.variables["SKYCODEC_CACHE"] = str(folder / "cache")

    def run(self, label: str, *command: object) -> str:
        """Run a command that must succeed, and return what it printed."""
        start, before = time.perf_counter(), os.times()
        words = [str(word) for word in command]
        done = subprocess.run(words, cwd=self.folder, env=self.variables, capture_output=True, text=True)
        require(
            done.returncode == 0, f"{label} ended with status {done.returncode}\n{done.stdout}{done.stderr}"
        )
        cpu = sum(os.times()[:4]) - sum(before[:4])
        print(f"{time.perf_counter() - start:6.1f} s {cpu:6.1f} s of CPU  {label}", flush=True)
        return done.stdout

    def install(self, label: str, requirement: str) -> None:
        pins = ROOT / "constraints.txt"
        pip = [sys.executable, "-m", "pip", "--python", self.python, "install", "--no-compile"]
        self.run(label, *pip, *(["--constraint", pins] if pins.exists() else []), requirement)

    def skycodec(self, *words: object) -> str:
        return self.run(f"skycodec {words[0]}", self.scripts / "skycodec", *words)


def build_wheel(sandbox: Sandbox) -> Path:
    """Build from a copy, where nothing left by an earlier build can stand in for a forgotten file."""
    source = sandbox.folder / "source"
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, source / layer, ignore=shutil.ignore_patterns(*LEFTOVERS))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    expected = {
        path.relative_to(source / layer).as_posix()
        for layer in LAYERS
        for path in (source / layer).glob("skycodec*/**/*")
        if path.is_file()
    }
    sandbox.run("build the wheel", sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", "dist", source)
    shutil.rmtree(source)
    (wheel,) = (sandbox.folder / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        missing = expected - set(archive.namelist())
    require(not missing, f"the wheel lacks {', '.join(sorted(missing))}")
    return wheel


def use_host(sandbox: Sandbox, core: str) -> None:
    """What works without any extra."""
    folder, image = sandbox.folder, scene(32, 48)
    sandbox.run("find the packages", sandbox.python, "-c", PROBE, folder / "env")
    files.imwrite(folder / "frame.tif", image)
    sandbox.skycodec("encode", "frame.tif", "frame.sky", "--codec", core, "--step", STEP)
    sandbox.skycodec("decode", "frame.sky", "back.tif")
    back = files.imread(folder / "back.tif")
    require(back.shape == image.shape, f"a frame of {image.shape} came back as {back.shape}")
    error = np.abs(back.astype(int) - image).mean()
    require(error < STEP, f"the mean error is {error:.1f} at step {STEP}")
    sandbox.skycodec("verilog", core, "--out", "rtl")  # The default core, which `sim` then reuses.
    top = f"skycodec_{core}"
    require(f"module {top}" in (folder / "rtl" / f"{top}.v").read_text(), f"{top}.v has no module {top}")


def use_simulator(sandbox: Sandbox, core: str) -> None:
    report = json.loads(sandbox.skycodec("sim", core, "frame.tif", "core.sky", "--step", STEP, "--json"))
    require(report["bit_exact"], f"sim is not bit-exact: {report}")
    simulated, encoded = ((sandbox.folder / name).read_bytes() for name in ("core.sky", "frame.sky"))
    require(simulated == encoded, "sim and encode wrote different files")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--git", action="store_true", help="install the last commit by its git URL, not a wheel"
    )
    parser.add_argument("--core", choices=("dct", "slcc"), default="dct", help="the codec and core to try")
    parser.add_argument("--no-sim", action="store_true", help="leave out the extra sim and its command")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="skycodec-install-") as name:
        sandbox = Sandbox(Path(name).resolve())
        # Older releases of pip insist on a host name in a requirement's URL.
        repository = ROOT.as_uri().replace("file:///", "file://localhost/")
        url = f"git+{repository}" if args.git else build_wheel(sandbox).as_uri()
        sandbox.install("install", f"skycodec @ {url}")
        use_host(sandbox, args.core)
        if not args.no_sim:
            sandbox.install("install the extra sim", f"skycodec[sim] @ {url}")
            use_simulator(sandbox, args.core)
    print(f"skycodec works when installed from {'its git URL' if args.git else 'a wheel'}")


if __name__ == "__main__":
    main()
