"""Frommholz, Hein and Bock: the HDR transform coder, and the rows of its Table 2."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np
from tqdm import tqdm

import skycodec
from skycodec import metrics
from skycodec.peers import PEERS
from skycodec_model.dct import transform
from tools import corpus

from .findings import Findings, Image, rate, seconds, span, spread

TARGETS = (6, 2, 1)
PEER_TARGETS = (2, 1)
LARGE_SHAPE = (6144, 8192)
Profile = Literal["paper", "tuned"]


class Row(NamedTuple):
    bpp: float
    encode: float
    decode: float
    psnr: float
    uiq: float
    colours: float


FORMS = (".2f", ".0f", ".0f", ".1f", ".3f", ".0f")
#: The paper's Table 2, each figure as its range over the four images. The peers were run on one of them.
PUBLISHED = {
    ("paper, 16 bits", 6): "5.25-6.04 137-155 319-360 34.5-39.5 0.992-0.998 50-105",
    ("paper, 16 bits", 2): "2.05-2.22 265-277 407-437 28.9-35.9 0.969-0.996 58-95",
    ("paper, 16 bits", 1): "1.00-1.03 363-393 463-486 26.5-32.3 0.946-0.991 39-66",
    ("paper, 32 bits", 6): "6.28-6.99 115-134 286-342 34.0-39.8 0.990-0.998 89-105",
    ("paper, 32 bits", 2): "1.98-2.36 212-237 396-433 28.8-35.3 0.968-0.996 58-91",
    ("paper, 32 bits", 1): "1.05-1.12 277-289 453-458 26.4-32.4 0.943-0.991 37-59",
    ("12-bit JPEG", 2): "2.08 135 237 40.6 0.999 70",
    ("12-bit JPEG", 1): "0.96 166 274 37.2 0.997 36",
    ("JPEG 2000", 2): "2.00 5 58 43.8 0.999 101",
    ("JPEG 2000", 1): "1.00 5 87 39.5 0.998 100",
}


def images() -> dict[str, Image]:
    """The RGB satellite images and the first photograph, four as in the paper."""
    paths = [path for path in corpus.paths("aerial") if path.stem.endswith("_rgb")] + corpus.paths("raw")[:1]
    return {path.stem: skycodec.imread(path) for path in paths}


def _row(image: Image, data: bytes, back: Image, *calls: Callable[[], object], repeats: int = 3) -> Row:
    encode, decode = (image.size / seconds(call, repeats) / 1e6 for call in calls)
    colours = 100 * metrics.unique_colours(back) / metrics.unique_colours(image)
    uiq = (1 + metrics.uiq(image, back)) / 2
    return Row(rate(image, data), encode, decode, metrics.psnr(image, back), uiq, colours)


def _encoder(image: Image, bpp: float, profile: Profile = "paper") -> Callable[[], bytes]:
    return partial(skycodec.encode, image, "dct", profile=profile, bpp=bpp, rate_control="zones", threads=1)


def _ours(image: Image, bpp: float, profile: Profile = "paper") -> Row:
    encode = _encoder(image, bpp, profile)
    data = encode()
    decode = partial(skycodec.decode, data, threads=1)
    return _row(image, data, decode(), encode, decode)


def _round_trip_error() -> float:
    """The paper's trial of its transform on 500 random blocks, in percent of the range."""
    blocks = np.random.RandomState(0).randint(-(2**15), 2**15, (500, 8, 8), dtype=np.int64)
    scales = np.array(transform.INVERSE_SCALES["paper"], float)
    coefficients = np.rint(transform.forward(blocks) * np.outer(scales, scales)).astype(np.int64)
    return float(100 * np.abs(transform.inverse(coefficients, "paper") - blocks).mean() / 2**16)


def _large(image: Image) -> tuple[float, float]:
    """The seconds to encode and to decode the image, tiled to 50 megapixels."""
    padding = [(0, want - have) for want, have in zip((*LARGE_SHAPE, 3), image.shape, strict=True)]
    encode = _encoder(np.pad(image, padding, mode="wrap"), 2)
    return seconds(encode, 2), seconds(partial(skycodec.decode, encode(), threads=1), 2)


def measure(pictures: dict[str, Image]) -> Findings:
    rows: dict[tuple[str, int], list[Row]] = defaultdict(list)
    gaps = defaultdict(list)
    for image in tqdm(pictures.values(), unit=" images", desc="dct"):
        for bpp in TARGETS:
            rows["paper, 16 bits", bpp].append(_ours(image, bpp))
            rows["paper, 32 bits", bpp].append(_ours(image.astype(np.uint32) * 65537, bpp))
            rows["tuned, 16 bits", bpp].append(_ours(image, bpp, "tuned"))
        for peer in (PEERS["jpeg12"](image), PEERS["jpeg2000"](image)):
            for bpp in PEER_TARGETS:
                data, setting = peer.at_rate(bpp, tolerance=0.03), peer.setting_for(bpp, tolerance=0.03)
                calls = partial(peer.encode, setting), partial(peer.decode_raw, data)
                rows[peer.label, bpp].append(_row(image, data, peer.decode(data), *calls, repeats=2))
                ours = rows["paper, 16 bits", bpp][-1]
                gaps[peer.label].append(peer.psnr_at(ours.bpp) - ours.psnr)

    def mean(name: str, figure: str, targets: tuple[int, ...] = PEER_TARGETS) -> float:
        return fmean(getattr(row, figure) for bpp in targets for row in rows[name, bpp])

    def ratio(figure: str, other: str) -> float:
        return mean("paper, 16 bits", figure) / mean(other, figure)

    findings = Findings()
    misses = [
        100 * (row.bpp / bpp - 1) for (name, bpp), found in rows.items() if "paper" in name for row in found
    ]
    within = [abs(miss) <= 18 for miss in misses]
    result = f"{spread(misses, '+.0f', '%')}; {sum(within)} of {len(within)} within"
    findings.claim("One pass lands near the target: -12% to +18%", "within 18%", result, *within)
    for label, claimed in (("12-bit JPEG", 5), ("JPEG 2000", 8)):
        result = spread(gaps[label], ".1f", " dB")
        findings.claim(
            f"About {claimed} dB below {label}",
            f"mean gap at most {claimed + 1} dB",
            result,
            fmean(gaps[label]) <= claimed + 1,
        )
    for claim, label, least in (
        ("Almost twice the speed of 12-bit JPEG, both ways", "12-bit JPEG", (1.7, 1.7)),
        ("Encodes 60 times and decodes 5 times as fast as JPEG 2000", "JPEG 2000", (60, 5)),
    ):
        encode, decode = ratio("encode", label), ratio("decode", label)
        findings.claim(
            claim,
            f"at least {least[0]} and {least[1]} times",
            f"{encode:.1f} and {decode:.1f} times",
            encode >= least[0],
            decode >= least[1],
        )
    speeds = [mean("paper, 16 bits", "encode", (bpp,)) for bpp in TARGETS]
    result = ", ".join(f"{speed:.0f}" for speed in speeds) + " Msample/s"
    findings.claim(
        "Encoding speeds up from 140 to nearly 400 Msample/s as the rate falls",
        "rising, and at least 140 and 360",
        result,
        speeds == sorted(speeds),
        speeds[0] >= 140,
        speeds[-1] >= 360,
    )
    slowest = min(mean("paper, 16 bits", "decode", (bpp,)) for bpp in TARGETS)
    findings.claim(
        "Decoding always exceeds 300 Msample/s", "at each rate", f"at least {slowest:.0f}", slowest > 300
    )
    more = 100 * (
        2 * mean("paper, 32 bits", "encode", TARGETS) / mean("paper, 16 bits", "encode", TARGETS) - 1
    )
    findings.claim("At 32 bits, 46 to 75% more bytes a second", "at least 46%", f"{more:+.0f}%", more >= 46)
    times = _large(next(iter(pictures.values())))
    findings.claim(
        "50 megapixels of RGB take under a second each way",
        "16 bits at 2 bpp",
        f"{times[0]:.2f} s and {times[1]:.2f} s",
        *(time < 1 for time in times),
    )
    colours = ratio("colours", "12-bit JPEG")
    findings.claim(
        "Unique colours are almost on a par with JPEG's",
        "at least 0.8 times",
        f"{colours:.2f} times",
        colours >= 0.8,
    )
    error = _round_trip_error()
    findings.claim(
        "The transform's round trip errs by about 0.3% of the range",
        "under 0.35%",
        f"{error:.2f}%",
        error < 0.35,
    )

    table = []
    for name, bpp in sorted(rows, key=lambda key: (not key[0].islower(), key[0], -key[1])):
        if (name, bpp) in PUBLISHED:
            figures = (figure.replace("-", " to ") for figure in PUBLISHED[name, bpp].split())
            table.append((name, str(bpp), "published", *figures))
        table.append((name, str(bpp), "**here**", *map(span, zip(*rows[name, bpp], strict=True), FORMS)))
    head = (
        "codec",
        "target",
        "",
        "bpp",
        "encode Msample/s",
        "decode Msample/s",
        "PSNR",
        "UIQ",
        "colours kept, %",
    )
    findings.table("Table 2, as ranges over the images:", head, table)
    return findings
