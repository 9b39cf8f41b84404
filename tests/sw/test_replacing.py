"""No command replaces a file of another kind than it writes."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest

import skycodec
from skycodec.cli import main, replacing
from skycodec_model.scenes import scene

IMAGE = scene(24, 32)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.tif", "b.tif", "a.raw", "b.raw"):
        skycodec.imwrite(name, IMAGE)
    for name in ("a.sky", "b.sky"):
        Path(name).write_bytes(skycodec.encode(IMAGE))
    Path("camera.jpg").write_bytes(imagecodecs.jpeg8_encode(np.zeros((8, 8), np.uint8)))
    Path("notes.txt").write_text("take-off")


@pytest.mark.parametrize(
    "command",
    [
        "encode a.tif b.tif",
        "encode a.raw b.raw --raw 32x24",
        "encode a.tif notes.txt",
        "encode a.tif camera.jpg --codec twolayer",
        "decode a.sky b.sky --format tiff",
        "extract a.sky b.tif --reduce 1",
    ],
)
def test_another_kind_of_file_is_replaced_only_by_force(command, capsys):
    target = Path(command.split()[2])
    before, names = target.read_bytes(), set(Path().iterdir())
    assert main(command.split()) == 1
    assert "--force" in capsys.readouterr().err
    assert (target.read_bytes(), set(Path().iterdir())) == (before, names)
    assert main([*command.split(), "--force"]) == 0
    assert target.read_bytes() != before
    assert main(command.split()) == 0


@pytest.mark.parametrize(("name", "content"), [("made by mktemp", b""), ("damaged.sky", bytes(100))])
def test_empty_files_and_damaged_outputs_are_replaced(name, content):
    Path(name).write_bytes(content)
    assert main(["encode", "a.tif", name]) == 0
    assert replacing.kind_of(Path(name)) == replacing.STREAM
