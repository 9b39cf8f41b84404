"""What `--help` leads with: for each command, its usual calls. They show the few flags that most people need."""

import argparse
from collections.abc import Iterable
from typing import Any

#: By command, and under "" for the program itself: the arguments, and what they do.
EXAMPLES: dict[str, dict[str, str]] = {
    "": {
        "encode frame.tif frame.sky --bpp 1": "compress to one bit per pixel",
        "decode frame.sky back.tif": "get the picture back",
        "verilog slcc --out rtl": "write the core for an FPGA",
        "encode --help": "a command's examples and options",
    },
    "encode": {
        "frame.tif frame.sky": "lossless",
        "frame.tif frame.sky --bpp 1": "at most one bit per pixel",
        "frame.tif frame.sky --step 8": "a fixed quality",
        "flight/ streams/ --bpp 2": "every picture in a folder",
    },
    "decode": {
        "frame.sky frame.tif": "the whole picture",
        "frame.sky preview.png --reduce 2": "a quarter of the width and height",
        "frame.sky part.tif --region 0,0,256,256": "a part",
        "received.sky frame.tif --salvage": "whatever survived the link",
    },
    "info": {"frame.sky": "size, rate and packets", "frame.sky --json": "the same for a script"},
    "extract": {
        "frame.sky preview.sky --reduce 2": "a smaller picture",
        "both.sky first.sky --layers 1": "the lossy layer",
        "flight.sky again.sky --wanted wanted.json": "the packets that a reception lacks",
    },
    "join": {"radio.sky stored.sky whole.sky": "what the radio sent, and what stayed on board"},
    "missing": {"pass1.sky": "say what did not arrive", "pass1.sky wanted.json": "for extract --wanted"},
    "merge": {"pass1.sky pass2.sky whole.sky": "every packet that came in either pass"},
    "pack": {"emitted.sky frame.sky": "the file that encode writes"},
    "planes": {"frame.sky --out planes": "files that a JPEG or H.264 decoder opens"},
    "receive": {
        "udp://127.0.0.1:5600 pass1 --page 8080": "until Ctrl-C; watch it at http://127.0.0.1:8080/",
        "recording.bin pass1": "what a modem recorded",
    },
    "send": {
        "flight.sky udp://127.0.0.1:5600 --speed 2M --loss 0.02": "lose one packet in fifty",
        "flight.sky link.bin --radio-bytes 1115 --loss 0.01": "a recording of a radio that loses frames",
    },
    "compare": {"a.tif b.tif --out report": "then open report/index.html"},
    "experiment": {"a.tif b.tif --out trial": "after editing the model; then open trial/index.html"},
    "train": {"flight/ --out camera.csv": "then encode with --codec dct --table camera.csv"},
    "verilog": {
        "slcc --out rtl --bits 14 --max-width 640 --layers 1 --output-buffer 16384": "for a thermal camera",
        "dct --out rtl --lanes 4": "for speed",
    },
    "sim": {
        "slcc frame.tif frame.sky --bpp 1": "check the core against the model",
        "slcc frame.tif frame.sky --stall 0.3": "with gaps and back pressure",
    },
    "synth": {"slcc --bits 14 --max-width 640 --layers 1": "place and route for an ECP5"},
    "vectors": {"slcc frame.tif --out vectors": "for your own simulator"},
}


def description(command: str, summary: str) -> str:
    start = f"skycodec {command}".strip()
    lines = [
        f"  {start} {arguments}\n      {effect}" for arguments, effect in EXAMPLES.get(command, {}).items()
    ]
    return "\n".join([f"{summary[0].upper()}{summary[1:]}.", "", "examples:", *lines])


class Formatter(argparse.RawDescriptionHelpFormatter):
    """Its usage line has only what must be given, since some commands have fifty options."""

    def add_usage(
        self, usage: str | None, actions: Iterable[argparse.Action], groups: Any, prefix: str | None = None
    ) -> None:
        needed = [action for action in actions if action.required or not action.option_strings]
        super().add_usage(usage, needed, [], prefix)
