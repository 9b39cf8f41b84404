"""Flags that several commands share. They are named as the keywords of the Python functions are."""

import argparse
import dataclasses
import time
from collections.abc import Callable
from typing import Any

from skycodec_model.header import CODECS, PROFILES, VERSIONS

from ..stream.limits import DEFAULT_LIMITS, Limits
from . import UsageError


def numbers(form: str, counts: tuple[int, ...] | None = None) -> Callable[[str], tuple[float, ...]]:
    """A parser for numbers between commas (or the x of a size), as many as one of `counts`."""

    def parse(text: str) -> tuple[float, ...]:
        try:
            parts = text.lower().replace("x", ",").split(",")
            values = tuple(float(part) if "." in part else int(part) for part in parts)
        except ValueError:
            values = ()
        if not values or (counts and len(values) not in counts):
            raise argparse.ArgumentTypeError(f"expected {form}, not {text!r}")
        return values

    return parse


def _listed(form: str, *counts: int) -> dict[str, Any]:
    return {"type": numbers(form, counts), "metavar": form}


def _rounding(text: str) -> str | float:
    return float(text) if text[:1] in "0." else text


def _timestamp(text: str) -> int | Callable[[], int]:
    try:
        return time.time_ns if text == "now" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected an integer or now, not {text!r}") from None


_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_QUALITY: dict[str, dict[str, Any]] = {
    "bpp": {"type": float, "metavar": "R", "help": "bits per pixel, counting every byte of the file"},
    "step": {"type": float, "metavar": "S", "help": "quantiser step in sample units"},
    "psnr": {"type": float, "metavar": "DB", "help": "the smallest file that reaches this PSNR"},
    "link_speed": {"type": float, "metavar": "BIT/S", "help": "fit a link; needs --frame-rate and --buffer"},
}
_CODING: dict[str, dict[str, dict[str, Any]]] = {
    "coding": {
        "profile": {"choices": PROFILES, "help": "of dct and slcc (default tuned)"},
        "lossless": {
            "action": "store_const",
            "const": True,
            "help": "exact (the default without a quality); with one, slcc writes two layers",
        },
        "rate_control": {"choices": ("exact", "zones"), "help": "never above --bpp (default), or one pass"},
        "frame_rate": {"type": float, "metavar": "HZ", "help": "frames per second on the link"},
        "buffer": {
            "type": int,
            "metavar": "BYTES",
            "help": "bytes that can wait for the link; also with --rate-control zones",
        },
        "bits": {"type": int, "metavar": "N", "help": "significant bits (default: what the file says)"},
        "labels": {
            "type": lambda text: text if text in ("all", "none") else numbers("bands, all or none")(text),
            "metavar": "N,...|all|none",
            "help": "bands of flags or classes, which stay exact (default: what the file says)",
        },
        "zone_lines": {"type": int, "metavar": "N", "help": "lines per zone, a multiple of 16"},
        "colour": {
            **_SWITCH,
            "help": "the RGB transform; --no-colour codes all bands apart (default: what pays)",
        },
    },
    "stream": {
        "picture_id": {
            "type": int,
            "metavar": "N",
            "help": "the identity in each packet; it counts up (default 0)",
        },
        "timestamp": {
            "type": _timestamp,
            "metavar": "N|now",
            "help": "stored with each frame; now is the clock, in nanoseconds since 1970",
        },
        "version": {"type": int, "choices": VERSIONS, "help": "of the stream (default 2)"},
    },
    "slcc": {
        "max_error": {"type": int, "metavar": "N", "help": "no sample is off by more than N"},
        "packet_bytes": {"type": int, "metavar": "N", "help": "the longest packet, with framing; from 256"},
        "latency": {
            "type": int,
            "metavar": "LINES",
            "help": "from a row to the packets that decode it; from 128 (default: under 400)",
        },
        "progressive": {"action": "store_const", "const": True, "help": "coarse resolutions first"},
        "interleave": {**_SWITCH, "help": "bands share packets (default: on, unless --no-colour)"},
        "levels": {"type": int, "metavar": "N", "help": "wavelet levels"},
        "block": {**_listed("WxH", 2), "help": "codeblock shape"},
        "tables": {"metavar": "FILE", "help": "entropy tables from `make tables`; they go into the stream"},
        "roi": {
            **_listed("X,Y,W,H[,FACTOR]", 4, 5),
            "action": "append",
            "help": "divide the step by FACTOR (default 4) here; may be repeated",
        },
    },
    "dct": {
        "subsampling": {"choices": ("420", "444")},
        "rounding": {"type": _rounding, "help": "truncate, deadzone, nearest, or an offset up to 0.5"},
        "table": {"metavar": "FILE", "help": "a rate table from `skycodec train`"},
    },
}
_BASELINES: dict[str, dict[str, dict[str, Any]]] = {
    "split-jpeg and split-x264": {
        "search": {"choices": ("full", "fast", "ladder"), "help": "how the pair is chosen for --bpp"},
        "preset": {"choices": ("ultrafast", "veryslow"), "help": "of x264"},
        "pair": {**_listed("q,Q", 2), "help": "the planes' quantisers, instead of --bpp"},
    },
    "twolayer": {
        "ldr": {"metavar": "IMAGE", "help": "the 8-bit rendition (default: a built-in tone mapping)"},
        "base_quality": {"type": int, "metavar": "1..100", "help": "of the JPEG"},
        "mapping": {"choices": ("polynomial", "lut", "none"), "help": "the inverse tone map"},
        "order": {"type": int, "choices": (3, 4, 5), "help": "of the polynomial"},
        "alpha": {"type": float, "metavar": "A", "help": "weight of its smoothness term"},
        "residual": {"choices": ("ratio", "difference"), "help": "what the second layer holds"},
        "smoothing": {**_SWITCH, "help": "the low-pass operator"},
        "colour_residuals": {**_SWITCH, "help": "code the colours' residuals too"},
    },
}


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _add_groups(parser: argparse.ArgumentParser, groups: dict[str, dict[str, dict[str, Any]]]) -> None:
    for title, flags in groups.items():
        group = parser.add_argument_group(title)
        for keyword, settings in flags.items():
            group.add_argument(_flag(keyword), **settings)


def add_coding_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of `dct` and `slcc`."""
    quality = parser.add_argument_group("quality").add_mutually_exclusive_group()
    for keyword, settings in _QUALITY.items():
        quality.add_argument(_flag(keyword), **settings)
    _add_groups(parser, _CODING)


def add_codec_arguments(parser: argparse.ArgumentParser) -> None:
    """The choice of codec, and the options of every one."""
    parser.add_argument("--codec", choices=(*CODECS, "twolayer"), default="slcc", help="(default slcc)")
    add_coding_arguments(parser)
    _add_groups(parser, _BASELINES)


def coding_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `encode` for the flags that were given."""
    groups = (_QUALITY, *_CODING.values(), *_BASELINES.values())
    given = {keyword: getattr(args, keyword, None) for flags in groups for keyword in flags}
    return {keyword: value for keyword, value in given.items() if value is not None}


def add_engine_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--engine", choices=("fast", "model"), default="fast", help="the result is the same")
    parser.add_argument("--threads", type=int, metavar="N", help="for one file (default: one per core)")


def add_selection_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a part of the picture")
    group.add_argument("--reduce", type=int, default=0, metavar="N", help="halve the size N times")
    group.add_argument("--region", **_listed("X,Y,W,H", 4), help="in pixels of the full-size picture")
    group.add_argument("--layers", type=int, choices=(1, 2), help="1 leaves the second layer out")
    group.add_argument("--components", **_listed("C[,C...]"), help="bands, counted from 0")


def selection_options(args: argparse.Namespace) -> dict[str, Any]:
    return {keyword: getattr(args, keyword) for keyword in ("reduce", "region", "layers", "components")}


def add_limit_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("limits on what a stream may ask for")
    for name, value in dataclasses.asdict(DEFAULT_LIMITS).items():
        group.add_argument(
            _flag(f"max_{name}"), type=int, default=value, metavar="N", help=f"(default {value})"
        )


def limits(args: argparse.Namespace) -> Limits:
    return Limits(**{name: getattr(args, f"max_{name}") for name in dataclasses.asdict(DEFAULT_LIMITS)})


def to_pipe(args: argparse.Namespace) -> bool:
    """Whether the command's product goes to standard output, which then has no room for a report."""
    if args.output == "-" and args.json:
        raise UsageError("--json and the output - cannot share standard output")
    return bool(args.output == "-")
