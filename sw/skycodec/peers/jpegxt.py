"""JPEG XT, through the `jpeg` program of Debian's libjpeg-tools."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from skycodec_model.errors import Error

from .base import Image, Peer, geometric

#: A linear base layer, flat tables and optimised Huffman codes.
_COMMON = ("-r", "-g", "1", "-qt", "1", "-h")
#: For PSNR it pays to spend next to nothing on the base layer, and the rest on a 12-bit residual.
_LOSSY = ("-q", "5", "-Q", "50", "-r12", "-dz", "-rqtf", "steps")
_LOSSLESS = ("-q", "90", "-Q", "100")


@cache
def _program() -> str:
    path = shutil.which("jpeg")
    if path:  # The name is common enough to belong to something else.
        usage = subprocess.run([path], capture_output=True, stdin=subprocess.DEVNULL, check=False)
        if b"-rqtf" in usage.stdout + usage.stderr:
            return path
    raise Error("JPEG XT needs the program `jpeg`: run apt install libjpeg-tools")


def _convert(source: bytes, *options: str, step: int = 1) -> bytes:
    with tempfile.TemporaryDirectory(prefix="skycodec-") as folder:
        Path(folder, "source").write_bytes(source)
        Path(folder, "steps").write_text(f"{step}\n" * 128)
        command = [_program(), *options, "source", "target"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        target = Path(folder, "target")
        # The program reports some failures with status 0.
        if done.returncode or not target.exists() or not target.stat().st_size:
            raise Error(f"JPEG XT failed: {' '.join(done.stderr.split()) or done.returncode}")
        return target.read_bytes()


class JpegXt(Peer):
    """The reference software's residual coding of integers. The setting is the residual's step."""

    name, label = "jpegxt", "JPEG XT"
    stretch, on_this_thread = True, False
    settings = sorted({round(step) for step in geometric(4000, 1, 24)}, reverse=True)
    settings_per_bit = 24

    def _require(self) -> None:
        _program()

    def _encode(self, samples: Image, setting: float | None) -> bytes:
        height, width = self.shape[:2]
        head = f"P{5 if self.bands == 1 else 6} {width} {height} 65535\n".encode()
        mode = _LOSSLESS if setting is None else _LOSSY
        return _convert(head + samples.astype(">u2").tobytes(), *_COMMON, *mode, step=int(setting or 1))

    def _decode(self, data: bytes) -> Image:
        return np.frombuffer(_convert(data)[-2 * self.image.size :], ">u2").astype(np.uint16)
