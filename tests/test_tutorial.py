"""Every command of the tutorial runs, in order, in one folder."""

import glob
import re
import shlex
from pathlib import Path

import pytest

from skycodec import cli

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


@pytest.mark.hardware
def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"^```sh\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    for line in "".join(blocks).splitlines():
        match shlex.split(line):
            case ["skycodec", *words]:
                arguments = [
                    name for word in words for name in (sorted(glob.glob(word)) if "*" in word else [word])
                ]
                assert cli.main(arguments) == 0, line
            case ["python", "-c", program]:
                exec(program, {})
            case ["cmp", first, second]:
                assert Path(first).read_bytes() == Path(second).read_bytes(), line
            case _:
                pytest.fail(f"this test cannot run {line!r}")
    assert list(Path("pass1").glob("*.mask.png")), "the link lost nothing"
