"""The commands, on single files and through pipes."""

import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import skycodec
from skycodec import files
from skycodec.cli import main
from skycodec.decoding import file as decode_file
from skycodec.encoding import file as encode_file
from skycodec_model.scenes import scene

IMAGE = scene(150, 200)


@pytest.fixture(autouse=True)
def _folder_with_a_frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skycodec.imwrite("frame.tif", IMAGE)


@pytest.fixture
def _every_frame_is_large(monkeypatch):
    monkeypatch.setattr(encode_file, "LARGE_FRAME_SAMPLES", 0)
    monkeypatch.setattr(decode_file, "LARGE_FRAME_SAMPLES", 0)


def run(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


def names():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--bpp 2 --lossless", {"bpp": 2, "lossless": True}),
        ("--psnr 60", {"psnr": 60}),
        (
            "--step 50 --levels 3 --block 32x8 --roi 1,2,30,40,2.5",
            {"step": 50, "levels": 3, "block": (32, 8), "roi": [(1, 2, 30, 40, 2.5)]},
        ),
        (
            "--codec dct --profile paper --zone-lines 32 --rounding 0.25",
            {"codec": "dct", "profile": "paper", "zone_lines": 32, "rounding": 0.25},
        ),
        (
            "--link-speed 1e6 --frame-rate 10 --buffer 20000",
            {"link_speed": 1e6, "frame_rate": 10, "buffer": 20000},
        ),
        ("--codec split-jpeg --pair 20,30", {"codec": "split-jpeg", "pair": (20, 30)}),
        ("--codec twolayer --step 20 --no-smoothing", {"codec": "twolayer", "step": 20, "smoothing": False}),
    ],
)
def test_flags_are_the_keywords_of_the_functions(flags, options, capsys):
    assert run(f"encode frame.tif a.sky --json {flags}") == 0
    data = Path("a.sky").read_bytes()
    assert json.loads(capsys.readouterr().out)["bytes"] == len(data)
    assert data == skycodec.encode(IMAGE, **options)
    assert run("decode a.sky b.tif --region 5,6,70,80") == 0
    np.testing.assert_array_equal(skycodec.imread("b.tif"), skycodec.decode(data)[6:86, 5:75])
    assert run("info a.sky --json") == 0
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(skycodec.info(data)))
    assert run("info a.sky") == 0
    assert "width         200\n" in capsys.readouterr().out


def test_layers_go_apart_and_together():
    assert run("encode frame.tif a.sky --lossless --step 100") == 0
    assert run("extract a.sky sent.sky --layers 1 --rest stored.bin") == 0
    assert run("join sent.sky stored.bin joined.sky") == 0
    assert Path("joined.sky").read_bytes() == Path("a.sky").read_bytes()
    assert run("extract a.sky small.sky --reduce 2") == run("decode small.sky small.png") == 0
    assert skycodec.imread("small.png").shape == (38, 50)


@pytest.mark.parametrize("large", [False, True])
def test_pages_of_any_size_and_their_metadata_come_back(large, request):
    if large:
        request.getfixturevalue("_every_frame_is_large")
    pages = [(IMAGE & 0xFFF0, {"nodata": "0"}), (scene(9, 11, 3), {}), (IMAGE[:70].astype(np.int16), {})]
    with files.writer("pages.tif") as out:
        for page in pages:
            out.write(*page)
    assert (
        run("encode pages.tif a.sky") == run("decode a.sky b.tif") == run("decode a.sky c.tif --frame 1") == 0
    )
    assert skycodec.info(Path("a.sky").read_bytes())["shift"] == 4
    for frame, (image, metadata) in zip(files.read_frames("b.tif"), pages, strict=True):
        np.testing.assert_array_equal(frame.image, image, strict=True)
        assert metadata.items() <= frame.metadata.items()
    np.testing.assert_array_equal(skycodec.imread("c.tif"), pages[1][0])


@pytest.mark.usefixtures("_every_frame_is_large")
@pytest.mark.parametrize("codec", ["dct", "slcc"])
def test_a_large_frame_is_never_read_whole_and_still_meets_an_exact_rate(codec, monkeypatch, capsys):
    image = scene(1024, 200)
    skycodec.imwrite("tall.tif", image)
    monkeypatch.setattr(encode_file, "_EXCERPT_SAMPLES", image.size // 4)
    monkeypatch.delattr(files.Page, "read")
    assert run(f"encode tall.tif a.sky --codec {codec} --step 30") == 0
    assert Path("a.sky").read_bytes() == skycodec.encode(image, codec, step=30)
    assert run(f"encode tall.tif a.sky --codec {codec} --bpp 2") == 0
    assert 0.97 * 2 <= 8 * Path("a.sky").stat().st_size / image.size <= 2
    assert run(f"encode tall.tif b.sky --codec {codec} --bpp 0.001") == 1
    assert "smallest" in capsys.readouterr().err


def test_raw_frames_pass_through_a_real_pipeline():
    command, samples = [sys.executable, "-m", "skycodec"], IMAGE.tobytes() * 3
    stream = subprocess.check_output([*command, "encode", "-", "-", "--raw", "200x150"], input=samples)
    assert skycodec.info(stream)["frames"] == 3
    assert subprocess.check_output([*command, "decode", "-", "-", "--format", "raw"], input=stream) == samples


def test_a_terminated_command_leaves_no_part_of_its_output(monkeypatch):
    monkeypatch.setattr(encode_file, "_write_page", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert run("encode frame.tif a.sky") == 130
    assert names() == ["frame.tif"]


@pytest.mark.parametrize("codec", ["slcc", "split-jpeg", "twolayer"])
def test_every_kind_of_stream_decodes_from_standard_input(codec, monkeypatch):
    data = skycodec.encode(IMAGE / 4, codec, scale=4)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert run("decode - b.tif") == 0
    np.testing.assert_array_equal(skycodec.imread("b.tif", scale=4), IMAGE)


@pytest.mark.parametrize("large", [False, True])
def test_damage_fails_without_an_output_unless_salvaged(large, request, capsys):
    if large:
        request.getfixturevalue("_every_frame_is_large")
    Path("cut.sky").write_bytes(skycodec.encode(IMAGE, "dct")[:-2000])
    Path("b.tif").write_bytes(b"earlier")
    assert run("decode cut.sky b.tif") == 1
    assert (names(), Path("b.tif").read_bytes()) == (["b.tif", "cut.sky", "frame.tif"], b"earlier")
    assert "the stream ends at byte" in capsys.readouterr().err
    assert run("decode cut.sky b.tif --salvage --json") == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["damaged"] == [{"frame": 0, "area": [0, 128, 200, 22]}]
    assert "warning: frame 0 is damaged" in err


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("encode missing.tif b.sky", 1, "missing.tif"),
        ("encode frame.tif frame.tif", 1, "also an input"),
        ("encode frame.tif link.tif", 1, "also an input"),
        ("encode frame.tif nowhere/b.sky", 1, "does not exist"),
        ("encode frame.tif b.sky --bits 12", 1, "does not fit 12 bits"),
        ("encode frame.tif b.sky --codec dct --levels 2", 1, "no option levels"),
        ("encode frame.tif b.sky --bpp 1 --step 2", 2, "not allowed"),
        ("encode frame.tif - --json", 2, "cannot share"),
        ("decode frame.tif b.tif", 1, "not the start of a skycodec frame"),
        ("decode a.sky a.sky --format tiff", 1, "also an input"),
        ("decode a.sky b.xyz", 1, "format"),
        ("decode a.sky b.tif --region 1,2,3", 2, "X,Y,W,H"),
        ("decode a.sky b.tif --frame -1", 1, "at least 0"),
        ("decode a.sky b.tif --max-pixels 100", 1, "--max-pixels"),
        ("extract a.sky a.sky --reduce 1", 1, "also an input"),
        ("extract a.sky b.sky --rest c", 2, "needs --layers 1"),
        ("extract a.sky b.sky --layers 1 --rest c", 1, "one layer"),
        ("info .", 1, "directory"),
    ],
)
def test_a_failure_gives_its_status_and_cause_and_writes_nothing(command, status, message, capsys):
    Path("a.sky").write_bytes(skycodec.encode(IMAGE))
    Path("link.tif").symlink_to("frame.tif")
    before = {name: Path(name).read_bytes() for name in names()}
    capsys.readouterr()
    assert run(command) == status
    lines = capsys.readouterr().err.splitlines()
    assert message in lines[-1]
    assert status == 2 or len(lines) == 1
    assert {name: Path(name).read_bytes() for name in names()} == before
