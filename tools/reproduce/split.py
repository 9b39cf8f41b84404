"""Belyaev, Mantel and Forchhammer: 16-bit infrared images through 8-bit codecs."""

from collections import defaultdict
from statistics import fmean

import numpy as np
from tqdm import tqdm

import skycodec
from skycodec import metrics
from skycodec.encoding.options import Options
from skycodec.encoding.plan import make_header, target_bytes
from skycodec.peers import PEERS
from skycodec.split import SoftwareJpeg, SoftwareX264, Vpu, search
from skycodec.split.planes import Trials, separate
from skycodec.stream import container
from tools import corpus

from .findings import Findings, Image, delta, span, spread

RATES = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4)
PEER_RATES = (0.25, 0.6, 1.5, 4)
SCHEMES: dict[str, tuple[str, Vpu]] = {
    "JPEG+PNG": ("split-jpeg", SoftwareJpeg()),
    "x264 ultrafast+PNG": ("split-x264", SoftwareX264("ultrafast")),
    "x264 veryslow+PNG": ("split-x264", SoftwareX264("veryslow")),
}
#: Curves within this many dB count as close, or similar.
CLOSE = 0.5

Curve = list[tuple[float, float]]


def images() -> dict[str, Image]:
    """One frame of each scene."""
    return {path.stem: skycodec.imread(path) for path in corpus.paths("thermal") if "_seq_" not in path.name}


def _searches(image: Image, codec: str, vpu: Vpu) -> dict[str, Curve]:
    """What `encode` gives with each search at each rate that all reach, from one set of encodes."""
    header = make_header(Options(codec=codec), image.shape, image.dtype, None)
    upper, lower = separate(np.atleast_3d(image), header)
    msb, lsb = Trials(upper, header, vpu, lsb=False), Trials(lower, header, vpu, lsb=True)
    lsb.qualities = msb.qualities  # The paper's alone.
    framing = container.overhead(header)
    budgets = [target_bytes(header, bpp) - framing for bpp in RATES]
    qs, big_qs = (search.candidates(trials, max(budgets)) for trials in (msb, lsb))
    sizes = np.add.outer([msb.size(q) for q in qs], [lsb.size(q) for q in big_qs])
    errors = {
        "full": search.squared_errors(msb, lsb, qs, big_qs),
        "fast": search.absolute_errors(msb, lsb, qs, big_qs),
    }
    curves = defaultdict(list)
    for budget in budgets:
        ladder = search.choose("ladder", codec, msb, lsb, budget)
        if msb.size(ladder[0]) + lsb.size(ladder[1]) > budget:
            continue
        places = {name: search.best_within(sizes, table, budget) for name, table in errors.items()}
        pairs = {name: (qs[row], big_qs[column]) for name, (row, column) in places.items()}
        for name, (q, big_q) in (pairs | {"ladder": ladder}).items():
            error = search.squared_errors(msb, lsb, [q], [big_q]).item() / image.size
            psnr = 10 * np.log10(metrics.peak(image) ** 2 / error) if error else np.inf
            curves[name].append((8 * (msb.size(q) + lsb.size(big_q) + framing) / image.size, psnr))
    return curves


def _peer(image: Image, name: str) -> Curve:
    peer = PEERS[name](image)
    streams = [peer.at_rate(bpp, tolerance=0.3) for bpp in PEER_RATES]
    return [(peer.bpp(data), metrics.psnr(image, peer.decode(data))) for data in streams]


def measure(pictures: dict[str, Image]) -> Findings:
    losses: dict[tuple[str, str], list[float]] = defaultdict(list)
    curves: dict[str, list[Curve]] = defaultdict(list)
    for image in tqdm(pictures.values(), unit=" images", desc="split"):
        for scheme, (codec, vpu) in SCHEMES.items():
            found = _searches(image, codec, vpu)
            curves[scheme].append(found["ladder"])
            curves[f"{scheme}, full search"].append(found["full"])
            for name in ("fast", "ladder"):
                pairs = zip(found["full"], found[name], strict=True)
                losses[scheme, name] += [full - other for (_, full), (_, other) in pairs if full < np.inf]
        for name in ("jpeg2000", "hevc", "jpegxt"):
            curves[PEERS[name].label].append(_peer(image, name))

    def gains(test: str, anchor: str) -> list[float]:
        return [delta(metrics.bd_psnr, *pair) for pair in zip(curves[anchor], curves[test], strict=True)]

    findings, count, rivals = Findings(), len(pictures), ("12-bit HEVC", "JPEG XT")
    for name, claim in (("fast", "The fast optimisation"), ("ladder", "The predefined ladder")):
        for scheme in SCHEMES:
            lost = losses[scheme, name]
            result = f"loses {spread(lost, '.2f', ' dB')}"
            findings.claim(
                f"{claim} is close to the full search: {scheme}",
                f"mean loss under {CLOSE} dB",
                result,
                fmean(lost) < CLOSE,
            )
    for rival in rivals:
        gain = gains("x264 veryslow+PNG", rival)
        level = sum(value > -CLOSE for value in gain)
        result = f"{spread(gain, '+.1f', ' dB')}; so on {level} of {count}"
        findings.claim(
            f"x264+PNG is similar to or better than {rival} in most cases",
            f"at most {CLOSE} dB behind on most images",
            result,
            level > count / 2,
        )
    behind = [gains("JPEG+PNG", rival) for rival in rivals]
    result = " and ".join(spread(gain, "+.1f", " dB") for gain in behind)
    findings.claim(
        "JPEG+PNG is worse than HEVC and JPEG XT",
        "behind on every image",
        result,
        *(max(gain) < 0 for gain in behind),
    )
    leads = {name: gains("JPEG 2000", name) for name in (*SCHEMES, *rivals)}
    wins = {name: sum(value > 0 for value in lead) for name, lead in leads.items()}
    result = f"ahead of the split schemes on {span([wins[name] for name in SCHEMES], 'd')} of {count}, "
    result += ", ".join(f"of {name} on {wins[name]}" for name in rivals)
    findings.claim(
        "JPEG 2000 is best on all images",
        "ahead of each on every image",
        result,
        *(won == count for won in wins.values()),
    )

    shown = ("JPEG+PNG", "x264 ultrafast+PNG", "x264 veryslow+PNG", "x264 veryslow+PNG, full search", *rivals)
    columns = zip(pictures, *(gains(name, "JPEG 2000") for name in shown), strict=True)
    rows = [(image, *(f"{value:+.1f}" for value in values)) for image, *values in columns]
    findings.table("BD-PSNR in dB against JPEG 2000:", ("image", *shown), rows)
    return findings
