"""Streams that a release wrote decode to the same pixels for ever. Files in fixtures/ are never rewritten.

`python -m tests.test_fixtures` adds the streams of a new format version.
"""

import hashlib
import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import skycodec
from skycodec import files
from skycodec.encoding.plan import plan
from skycodec.stream import reader
from skycodec_model.dct import codec as dct_model
from skycodec_model.header import LATEST_VERSION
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
    folder = FOLDER / f"v{LATEST_VERSION}"
    assert sorted(json.loads((folder / "pixels.json").read_text())) == [
        p.name for p in STREAMS if p.parent == folder
    ]


def unpacked(image, **options):
    """What the dct core emits."""
    job = plan(image, codec="dct", **options)
    return job.write(dct_model.encode_unpacked(job.image, job.header, job.qualities))


def recipes(version):
    """By name, the calls that made a version's fixtures."""
    gray, rgb, deep = scene(70, 45), scene(21, 35, 3), scene(17, 19, bits=32, signed=True)

    def encoded(image, **options):
        return partial(skycodec.encode, image, version=version, **options)

    def cut(make):
        return skycodec.extract(make(), reduce=1, region=(8, 30, 20, 20), layers=1)

    def sequence():
        return b"".join(skycodec.encode_sequence([gray[:20], rgb], step=300, version=version))

    for profile in ("paper", "tuned"):
        for codec in ("dct", "slcc"):
            options = {"codec": codec, "profile": profile}
            yield f"{codec}-{profile}-zones", encoded(gray, bpp=4, rate_control="zones", **options)
            yield f"{codec}-{profile}-rgb", encoded(rgb, step=60, **options)
            yield f"{codec}-{profile}-deep", encoded(deep, step=2**22, **options)
        yield f"dct-{profile}-unpacked", partial(unpacked, rgb, profile=profile, step=200, version=version)
        layered = encoded(gray, profile=profile, step=200, lossless=True)
        yield f"slcc-{profile}-layered", layered
        yield f"slcc-{profile}-cut", partial(cut, layered)
    yield "slcc-shifted", encoded(scene(20, 20, 2, bits=12) * 16, levels=2, block=(16, 8))
    yield "slcc-own-tables", encoded(gray, step=100, tables=STANDARD_TABLES[::-1])
    yield "scaled-floats", encoded(gray[:20] / np.float64(64), scale=8, metadata={"camera": "none"})
    yield "sequence", sequence
    for codec in ("split-jpeg", "split-x264"):
        yield codec, encoded(gray, codec=codec, bpp=6)
    yield "twolayer", encoded(rgb, codec="twolayer", step=60)
    if version == 1:
        return

    def strip():
        encoder = skycodec.StreamEncoder((None, 20), np.uint16, step=100, latency=128)
        return b"".join(encoder.push(scene(301, 20)) + encoder.end_frame())

    notes = {"notes": np.random.RandomState(0).bytes(300).hex()}
    cube = (
        scene(32, 32).astype(np.int32)[..., None] * np.arange(8, 14) // 16 + scene(32, 32, 6) // 2048
    ).astype("u2")
    planes = files.to_planes(files.Frame(gray[:, :44], {"bayer": {"pattern": ["GR", "BG"]}}))
    yield (
        "slcc-small-packets",
        encoded(gray, packet_bytes=256, metadata=notes, picture_id=70_000, timestamp=2**60),
    )
    yield "slcc-progressive", encoded(gray, step=100, progressive=True)
    yield "slcc-max-error", encoded(gray, max_error=40)
    yield "slcc-open-height", strip
    yield "slcc-bands-lossless", encoded(cube)
    yield "slcc-bands-lossy", encoded(cube, step=100)
    yield "slcc-bands-300", encoded(scene(2, 3, 300), step=4000, levels=1)
    yield "slcc-mosaic", encoded(planes.image, step=100, metadata=planes.metadata)
    yield "slcc-holes", encoded(np.where(gray % 7 == 0, 0, gray), step=100, nodata=0)
    yield "scaled-nan", encoded(np.where(gray % 7 == 0, np.nan, gray / 64)[:20], scale=8, step=9)


#: A rate is met by a search that may improve, and the baselines' bytes are those of other libraries.
FROZEN = {
    name: make
    for name, make in recipes(1)
    if not any(word in name for word in ("zones", "split", "twolayer"))
}


@pytest.mark.parametrize("name", FROZEN)
def test_version_1_is_written_as_the_release_wrote_it(name):
    assert FROZEN[name]() == (FOLDER / "v1" / f"{name}.sky").read_bytes()


if __name__ == "__main__":
    streams = {name: make() for name, make in recipes(LATEST_VERSION)}
    made = {name + (".jpg" if reader.is_jpeg(data) else ".sky"): data for name, data in streams.items()}
    (target := FOLDER / f"v{LATEST_VERSION}").mkdir()
    for name, data in made.items():
        (target / name).write_bytes(data)
    (target / "pixels.json").write_text(
        json.dumps({n: digest(data) for n, data in made.items()}, indent=1) + "\n"
    )
