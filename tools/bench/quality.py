"""What the speed of `dct` costs: the PSNR of its profiles beside OpenJPEG."""

from argparse import Namespace
from statistics import fmean
from typing import Any

import skycodec
from skycodec import metrics
from skycodec.peers import PEERS
from tools import corpus

from .common import PROFILES, Image, judged, step_for, table

RATES = (1, 2, 4)
#: At 2 bpp, `tuned` is at least this many dB above `paper`, and at most this many below OpenJPEG.
MARGIN = 3.5


def _psnr(image: Image, rate: float, profile: Any) -> float:
    step = step_for(image, rate, rounds=13, codec="dct", profile=profile)
    return metrics.psnr(image, skycodec.decode(skycodec.encode(image, "dct", profile=profile, step=step)))


def quality(args: Namespace) -> None:
    """the PSNR of dct beside OpenJPEG"""
    if "dct" not in args.codecs:
        return
    images = [
        image for image in map(skycodec.imread, corpus.paths()) if image.ndim == 2 and image.itemsize == 2
    ]
    peers = [PEERS["jpeg2000"](image) for image in images]

    def row(rate: float) -> list[object]:
        paper, tuned = (fmean([_psnr(image, rate, profile) for image in images]) for profile in PROFILES)
        peer = fmean([peer.psnr_at(rate) for peer in peers])
        gain = judged(f"{tuned - paper:+.2f}", rate != 2 or tuned - paper >= MARGIN)
        gap = judged(f"{tuned - peer:+.2f}", rate != 2 or peer - tuned <= MARGIN)
        return [rate, f"{paper:.2f}", f"{tuned:.2f}", f"{peer:.2f}", gain, gap]

    head = ["bpp", *PROFILES, "OpenJPEG 9/7", "tuned - paper", "tuned - OpenJPEG"]
    table(f"Mean PSNR of dct on the {len(images)} 16-bit gray images, in dB", head, map(row, RATES))
