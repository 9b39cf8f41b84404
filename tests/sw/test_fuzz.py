"""A seeded share of `make fuzz`."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import skycodec
from tools import fuzz, mutations


def test_mutated_streams_of_every_codec_end_in_a_result_or_a_refusal():
    command = [sys.executable, "-m", "tools.fuzz", "--cases", "4000", "--jobs", "1"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    # Both outcomes must be common, or the mutations are too weak or never get past the CRCs.
    counts = re.findall(r"(\d+) accepted +(\d+) refused", result.stdout)
    assert len(counts) == 5
    assert all(0.05 < int(accepted) / int(refused) < 5 for accepted, refused in counts)


def test_bad_links_never_mix_pictures_or_stop_the_assembler():
    outcomes = [fuzz.run_case([], 0, number)[1] for number in range(3000)]
    assert 0.8 < outcomes.count("accepted") / len(outcomes) < 1


def test_a_failed_bounds_check_is_a_fault_even_inside_a_refusal(monkeypatch):
    def careless(data, rng):
        try:
            data[len(data)]
        except IndexError:
            raise skycodec.DamageError("bad") from None

    monkeypatch.setattr(fuzz.views, "MANY_PACKETS", 0)  # So that it is put back afterwards.
    monkeypatch.setattr(fuzz, "OPERATIONS", {careless: 1})
    with pytest.raises(skycodec.DamageError):
        fuzz.run_case(mutations.specimens(["split-jpeg"]), 0, 0)
