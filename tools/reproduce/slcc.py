"""Lalgudi, Marcellin, Bilgin and Nadar: SLCC against JPEG 2000."""

from collections import defaultdict
from functools import partial
from statistics import fmean

from tqdm import tqdm

import skycodec
from skycodec import metrics
from skycodec.compare import CONTENDERS
from skycodec.peers import PEERS
from tools import corpus

from .findings import Findings, Image, centre, delta, rate, seconds, span, spread

#: The paper's frame.
SHAPE = (576, 720)
RATES = (0.25, 0.5, 1, 2)
PROFILES = ("paper", "tuned")


def images() -> dict[str, Image]:
    return {path.stem: centre(skycodec.imread(path), *SHAPE) for path in corpus.paths("aerial8")}


def measure(pictures: dict[str, Image]) -> Findings:
    gaps, extra_rates = defaultdict(list), defaultdict(list)
    encoding, decoding = defaultdict(list), defaultdict(list)
    for image in tqdm(pictures.values(), unit=" images", desc="slcc"):
        peer, curves = PEERS["jpeg2000"](image), defaultdict(list)
        for bpp in RATES:
            setting, data = peer.setting_for(bpp), peer.at_rate(bpp)
            curves["JPEG 2000"].append((peer.bpp(data), metrics.psnr(image, peer.decode(data))))
            encoding["JPEG 2000", bpp].append(seconds(partial(peer.encode, setting)))
            decoding["JPEG 2000", bpp].append(seconds(partial(peer.decode_raw, data)))
            for profile in PROFILES:
                coded = CONTENDERS[f"slcc-{profile}"].bind(image, None)(bpp)
                reached, psnr = rate(image, coded.data), metrics.psnr(image, coded.image)
                curves[profile].append((reached, psnr))
                gaps[profile, bpp].append(peer.psnr_at(reached) - psnr)
                encoding[profile, bpp].append(seconds(coded.encode, 5))
                decoding[profile, bpp].append(seconds(coded.decode, 5))
        for profile in PROFILES:
            extra_rates[profile].append(delta(metrics.bd_rate, curves["JPEG 2000"], curves[profile]))

    findings = Findings()
    lost = [fmean(gaps["paper", bpp]) for bpp in RATES if bpp <= 1]
    result = f"{span(lost, '.2f')} dB below"
    findings.claim(
        "0.6 to 1 dB below JPEG 2000 at low and moderate rates",
        "at most 1 dB at each rate up to 1 bpp",
        result,
        *(gap <= 1 for gap in lost),
    )
    result = (
        f"{spread(extra_rates['paper'], '.0f', '%')}; `tuned`: {spread(extra_rates['tuned'], 'z.0f', '%')}"
    )
    findings.claim(
        "12 to 15% more bits for the same quality",
        "BD-rate at most 15%",
        result,
        fmean(extra_rates["paper"]) <= 15,
    )
    for claim, times in (
        ("Encodes 3 to 4 times as fast as JPEG 2000", encoding),
        ("Decoding gains as much", decoding),
    ):
        ratios = [sum(times["JPEG 2000", bpp]) / sum(times["paper", bpp]) for bpp in RATES]
        findings.claim(
            claim,
            "at least 3 times at each rate",
            f"{span(ratios, '.1f')} times",
            *(ratio >= 3 for ratio in ratios),
        )
    frames = [1000 * fmean(encoding["paper", bpp]) for bpp in RATES]
    findings.claim(
        "70 to 98 frames a second, on a PC of the time",
        "at least 98 at each rate",
        span((1000 / ms for ms in frames), ".0f"),
        *(ms <= 1000 / 98 for ms in frames),
    )

    names = (*PROFILES, "JPEG 2000")
    head = (
        "bpp",
        *(f"`{profile}`, dB below" for profile in PROFILES),
        *(f"{job} ms: {', '.join(names)}" for job in ("encode", "decode")),
    )
    rows = [
        (
            f"{bpp:g}",
            *(f"{fmean(gaps[profile, bpp]):.2f}" for profile in PROFILES),
            *(
                ", ".join(f"{1000 * fmean(times[name, bpp]):.1f}" for name in names)
                for times in (encoding, decoding)
            ),
        )
        for bpp in RATES
    ]
    findings.table("Means over the images:", head, rows)
    return findings
