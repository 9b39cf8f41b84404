"""Run a picture through the generated Verilog of both cores, and check and show what comes back.

The picture is the file named by the environment variable IMAGE, or else a generated scene.
"""

import argparse
import contextlib
import io
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import skycodec
from skycodec import cli, metrics
from skycodec.output import atomic_path
from skycodec_model.scenes import scene


@dataclass
class Outcome:
    core: str
    decoded: NDArray[Any]
    bpp: float
    psnr: float
    samples_per_clock: float
    bit_exact: bool


def command(*words: object) -> dict[str, Any]:
    """Show a skycodec command, run it, and return its report."""
    argv = [str(word) for word in words]
    print("$ skycodec", *argv, flush=True)
    with contextlib.redirect_stdout(io.StringIO()) as report:
        status = cli.main([*argv, "--json"])
    if status:
        raise SystemExit(status)
    return dict(json.loads(report.getvalue()))


def run_core(core: str, image: NDArray[Any], source: Path, bpp: float, folder: Path) -> Outcome:
    stream = folder / f"{core}.sky"
    report = command("sim", core, source, stream, "--bpp", bpp)
    built = report["options"]
    shape = "--bits", built["bits"], "--max-width", built["max_width"], "--bands", built["bands"]
    command("verilog", core, "--out", folder / core, *shape)
    data = stream.read_bytes()
    decoded = skycodec.decode(data)
    golden = skycodec.encode(image, codec=core, bpp=bpp, rate_control="zones", engine="model")
    exact = data == golden and np.array_equal(decoded, skycodec.decode(golden, engine="model"))
    rate = 8 * len(data) / (image.shape[0] * image.shape[1])
    return Outcome(core, decoded, rate, metrics.psnr(image, decoded), report["samples_per_clock"], exact)


def draw(image: NDArray[Any], outcomes: Sequence[Outcome], path: Path) -> None:
    """A row for each core: before, after and the error, with the same scales in every row."""

    def shown(picture: NDArray[Any]) -> NDArray[Any]:
        return picture if picture.shape[2:] in ((), (3,)) else picture[..., 0]

    low, high = np.percentile(shown(image), (0.5, 99.5))
    errors = [np.atleast_3d(outcome.decoded - image.astype(float)).mean(axis=2) for outcome in outcomes]
    reach = max(float(np.percentile(np.abs(errors), 99.9)), 1)
    aspect = np.clip(image.shape[0] / image.shape[1], 0.3, 2)
    figure = Figure(figsize=(12, len(outcomes) * (3.7 * aspect + 0.35)), dpi=90, layout="constrained")
    rows = figure.subplots(len(outcomes), 3, squeeze=False)
    for (before, after, error), outcome, difference in zip(rows, outcomes, errors, strict=True):
        for axes, picture in ((before, image), (after, outcome.decoded)):
            axes.imshow(
                np.clip((shown(picture) - low) / max(high - low, 1), 0, 1), cmap="gray", vmin=0, vmax=1
            )
        scale = error.imshow(difference, cmap="RdBu", vmin=-reach, vmax=reach, interpolation="nearest")
        before.set_title("before")
        after.set_title(f"after the {outcome.core} core: {outcome.bpp:.2f} bpp, {outcome.psnr:.1f} dB")
        error.set_title("error")
        figure.colorbar(scale, ax=error, label="counts", shrink=0.9)
    for axes in rows.flat:
        axes.set_axis_off()
    with atomic_path(path) as temporary:
        figure.savefig(temporary)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bpp", type=float, default=2.0)
    parser.add_argument("--out", type=Path, default=Path("build/demo"))
    args = parser.parse_args(argv)
    try:
        image = skycodec.imread(name) if (name := os.environ.get("IMAGE")) else scene()
        args.out.mkdir(parents=True, exist_ok=True)
        source = args.out / "samples.npy"  # Without metadata, which is the host's to add and not a core's.
        with atomic_path(source, [name] if name else []) as temporary:
            np.save(temporary, image)
        outcomes = [run_core(core, image, source, args.bpp, args.out) for core in ("dct", "slcc")]
        draw(image, outcomes, args.out / "demo.png")
    except (skycodec.Error, OSError) as error:
        raise SystemExit(f"error: {error}") from None
    print(f"\n{name or 'generated scene'}: {image.shape[1]}x{image.shape[0]}, {image.dtype}")
    for outcome in outcomes:
        verdict = "bit-exact with the model" if outcome.bit_exact else "DIFFERS from the model"
        print(
            f"{outcome.core:4}  {outcome.bpp:.3f} bpp  PSNR {outcome.psnr:.2f} dB  "
            f"{outcome.samples_per_clock:.3f} samples per clock  {verdict}"
        )
    print(f"Picture: {args.out / 'demo.png'}")
    if not all(outcome.bit_exact for outcome in outcomes):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
