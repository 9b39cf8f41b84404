"""What holes cost: the corpus with a swath's edges or clouds cut out, with and without `nodata`."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, gaussian_filter

import skycodec
from skycodec_model.header import Kind
from tools import corpus

NODATA, BPP, RIM = 65535, 1.0, 4
Mask = NDArray[np.bool_]


def swath(height: int, width: int) -> Mask:
    """The corners that a scene leaves empty once it is turned north up."""
    y, x = np.mgrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j]
    return np.asarray(np.maximum(abs(x + 0.22 * y), abs(y - 0.22 * x)) > 0.82)


def clouds(height: int, width: int) -> Mask:
    noise = np.random.default_rng(0).normal(size=(height, width))
    field = sum(size**1.7 * gaussian_filter(noise, size) for size in (2, 6, 18))
    return np.asarray(field > np.quantile(field, 0.7))


def measure(image: NDArray[Any], holes: Mask) -> list[float]:
    """The columns of the table, for one picture."""
    holed = image.copy()
    holed[holes] = NODATA
    rim = binary_dilation(holes, iterations=RIM) & ~holes

    def error_db(data: bytes, where: Mask) -> float:
        return float(10 * np.log10(np.mean((skycodec.decode(data)[where].astype(float) - image[where]) ** 2)))

    def timed(**options: Any) -> tuple[bytes, float, float]:
        start = time.process_time()
        data = skycodec.encode(holed, threads=1, **options)
        middle = time.process_time()
        skycodec.decode(data, threads=1)
        return data, middle - start, time.process_time() - middle

    kept, mixed = skycodec.encode(holed, bpp=BPP, nodata=NODATA), skycodec.encode(holed, bpp=BPP)
    whole = skycodec.encode(image, bpp=BPP)
    skycodec.decode(kept), skycodec.decode(skycodec.encode(holed))  # Kernels load outside the timing.
    exact, plain = timed(nodata=NODATA), timed()
    packets = sum(len(packet) for packet in skycodec.packets(kept) if packet[1] == Kind.HOLES)
    return [
        8 * packets / holes.size,
        error_db(mixed, ~holes) - error_db(kept, ~holes),
        error_db(whole, ~holes) - error_db(kept, ~holes),
        error_db(whole, rim) - error_db(kept, rim),
        len(exact[0]) / len(plain[0]),
        exact[1] / plain[1],
        exact[2] / plain[2],
    ]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    images = [np.minimum(skycodec.imread(path), NODATA - 1) for path in corpus.paths("thermal", "aerial")]
    shapes: dict[str, Callable[[int, int], Mask]] = {"swath": swath, "clouds": clouds}
    columns = {
        name: np.median([measure(image, shape(*image.shape[:2])) for image in images], axis=0)
        for name, shape in shapes.items()
    }
    rows = {
        "HOLES packets, bits per pixel": ".4f",
        f"PSNR of the measurements at {BPP:g} bpp, dB above coding nodata as a sample": "+.1f",
        "The same, above the picture without holes": "+.1f",
        f"The same, within {RIM} pixels of a hole": "+.1f",
        "Lossless size, against coding nodata as a sample": ".2f",
        "Its CPU time to encode": ".1f",
        "Its CPU time to decode": ".1f",
    }
    print(f"| median of {len(images)} pictures | {' | '.join(shapes)} |\n|{' --- |' * (1 + len(shapes))}")
    for index, (label, form) in enumerate(rows.items()):
        print(f"| {label} | {' | '.join(format(column[index], form) for column in columns.values())} |")


if __name__ == "__main__":
    main()
