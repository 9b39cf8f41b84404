import json

import pytest

import skycodec
from skycodec.cli import main
from skycodec.encoding.packing import pack
from skycodec.encoding.plan import plan
from skycodec_model.dct.codec import encode_unpacked
from skycodec_model.scenes import scene

IMAGES = [scene(70, 40), scene(20, 30, 3)]
OPTIONS = {"codec": "dct", "step": 20, "metadata": {"camera": "left"}}


def from_core(profile):
    plans = [plan(image, profile=profile, **OPTIONS) for image in IMAGES]
    return b"".join(p.write(encode_unpacked(p.image, p.header, p.qualities), n) for n, p in enumerate(plans))


@pytest.mark.parametrize("profile", ["paper", "tuned"])
def test_a_packed_sequence_is_what_encode_writes(profile):
    expected = b"".join(skycodec.encode_sequence(IMAGES, profile=profile, **OPTIONS))
    assert pack(from_core(profile)) == expected
    assert pack(expected) == expected


def test_the_command(tmp_path, capsys):
    source, target = tmp_path / "core.sky", tmp_path / "packed.sky"
    source.write_bytes(from_core("tuned"))
    assert main(["pack", str(source), str(target), "--json"]) == 0
    sizes = json.loads(capsys.readouterr().out)
    assert target.read_bytes() == pack(source.read_bytes())
    assert sizes["bytes"] == target.stat().st_size < sizes["input_bytes"]
    assert main(["pack", str(source), str(source)]) == 1


def test_a_cut_stream_leaves_no_output(tmp_path, capsys):
    source = tmp_path / "core.sky"
    source.write_bytes(from_core("tuned")[:-100])
    assert main(["pack", str(source), str(tmp_path / "packed.sky")]) == 1
    assert "byte" in capsys.readouterr().err and list(tmp_path.iterdir()) == [source]


def test_other_codecs_are_refused():
    with pytest.raises(skycodec.Error, match="frame 0 is slcc"):
        pack(skycodec.encode(scene(8, 8), "slcc", engine="model"))
