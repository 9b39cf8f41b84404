"""Help leads with examples that work, and messages name flags."""

import shlex

import pytest

from skycodec import cli, files
from skycodec.cli.examples import EXAMPLES
from skycodec.cli.wording import with_flags
from skycodec_model.scenes import scene

KEYWORDS = {
    "bpp",
    "step",
    "rate_control",
    "link_speed",
    "frame_rate",
    "buffer",
    "scale",
    "frame",
    "reduce",
    "colour",
}


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_help_leads_with_examples_that_parse(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    top = capsys.readouterr().out.split("\n")[:10]
    assert any(line.startswith(f"  skycodec {command} ") for line in top)
    for arguments in EXAMPLES[command]:
        assert cli._parse([command, *shlex.split(arguments)]).command == command


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("bpp must be a positive number", "--bpp must be a positive number"),
        ('rate_control="zones" needs bpp or link_speed', "--rate-control zones needs --bpp or --link-speed"),
        (
            "link_speed, frame_rate and buffer go together",
            "--link-speed, --frame-rate and --buffer go together",
        ),
        (
            "a.tif: scale 10 is too large: give scale=0.5.",
            "a.tif: --scale 10 is too large: give --scale 0.5.",
        ),
        ("choose one with frame=", "choose one with --frame"),
        (
            "give colour=False, or raise Limits(packet_bytes=...)",
            "give --no-colour, or raise --max-packet-bytes",
        ),
        ("it has one resolution, so reduce must be 0", "it has one resolution, so --reduce must be 0"),
        ("the buffer of this frame is too small at any step", None),
        ("frame 3, at byte 80: the CRC is wrong", None),
        ("frame 3 has 2 of its 9 rows", None),
        ("cannot read out/link_speed.tif, link_speed.csv or 'frame_rate'", None),
    ],
)
def test_keywords_become_flags_and_other_words_stay(message, expected):
    assert with_flags(message, KEYWORDS) == (expected or message)


def test_a_command_names_the_flag(tmp_path, capsys):
    files.imwrite(tmp_path / "a.tif", scene(8, 8))
    assert (
        cli.main(["encode", str(tmp_path / "a.tif"), str(tmp_path / "a.sky"), "--rate-control", "zones"]) == 1
    )
    assert "--rate-control zones needs --bpp or --link-speed" in capsys.readouterr().err
