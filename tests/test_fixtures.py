"""Streams that a release wrote decode to the same pixels for ever. Files in fixtures/ are never rewritten.

`python -m tests.test_fixtures` adds the streams of a new format version.
"""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import skycodec
from skycodec.encoding.plan import plan
from skycodec.stream import reader
from skycodec_model.dct import codec as dct_model
from skycodec_model.header import VERSION
from skycodec_model.scenes import scene
from skycodec_model.slcc.standard_tables import STANDARD_TABLES

FOLDER = Path(__file__).parent / "fixtures"
STREAMS = sorted(path for path in FOLDER.glob("v*/*") if path.suffix != ".json")


def digest(data, **options):
    frames = list(skycodec.decode_frames(data, **options))
    described = repr([(frame.image.shape, frame.image.dtype.name, frame.metadata) for frame in frames])
    return hashlib.sha256(
        described.encode() + b"".join(frame.image.tobytes() for frame in frames)
    ).hexdigest()


@pytest.mark.parametrize("path", STREAMS, ids=lambda path: f"{path.parent.name}/{path.name}")
@pytest.mark.parametrize("engine", ["fast", "model"])
def test_a_released_stream_decodes_as_it_did(path, engine):
    expected = json.loads((path.parent / "pixels.json").read_text())
    assert digest(path.read_bytes(), engine=engine) == expected[path.name]


def test_the_current_version_has_all_its_fixtures():
    folder = FOLDER / f"v{VERSION}"
    assert sorted(json.loads((folder / "pixels.json").read_text())) == [
        p.name for p in STREAMS if p.parent == folder
    ]


def unpacked(image, **options):
    """What the dct core emits."""
    job = plan(image, codec="dct", **options)
    return job.write(dct_model.encode_unpacked(job.image, job.header, job.qualities))


def streams():
    gray, rgb, deep = scene(70, 45), scene(21, 35, 3), scene(17, 19, bits=32, signed=True)
    for profile in ("paper", "tuned"):
        for codec in ("dct", "slcc"):
            options = {"codec": codec, "profile": profile}
            yield f"{codec}-{profile}-zones", skycodec.encode(gray, bpp=4, rate_control="zones", **options)
            yield f"{codec}-{profile}-rgb", skycodec.encode(rgb, step=60, **options)
            yield f"{codec}-{profile}-deep", skycodec.encode(deep, step=2**22, **options)
        yield f"dct-{profile}-unpacked", unpacked(rgb, profile=profile, step=200)
        layered = skycodec.encode(gray, profile=profile, step=200, lossless=True)
        yield f"slcc-{profile}-layered", layered
        yield f"slcc-{profile}-cut", skycodec.extract(layered, reduce=1, region=(8, 30, 20, 20), layers=1)
    yield "slcc-shifted", skycodec.encode(scene(20, 20, 2, bits=12) * 16, levels=2, block=(16, 8))
    yield "slcc-own-tables", skycodec.encode(gray, step=100, tables=STANDARD_TABLES[::-1])
    yield "scaled-floats", skycodec.encode(gray[:20] / np.float64(64), scale=8, metadata={"camera": "none"})
    yield "sequence", b"".join(skycodec.encode_sequence([gray[:20], rgb], step=300))
    for codec in ("split-jpeg", "split-x264"):
        yield codec, skycodec.encode(gray, codec=codec, bpp=6)
    yield "twolayer", skycodec.encode(rgb, codec="twolayer", step=60)


if __name__ == "__main__":
    made = {name + (".jpg" if reader.is_jpeg(data) else ".sky"): data for name, data in streams()}
    (target := FOLDER / f"v{VERSION}").mkdir()
    for name, data in made.items():
        (target / name).write_bytes(data)
    (target / "pixels.json").write_text(
        json.dumps({n: digest(data) for n, data in made.items()}, indent=1) + "\n"
    )
