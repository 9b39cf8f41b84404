import dataclasses
import re

import pytest

from skycodec_hw.dct import Config
from skycodec_sim import dct, soak

pytestmark = pytest.mark.hardware


def test_a_failure_is_repeated_by_the_command_that_it_prints(monkeypatch, capsys):
    # The core that `skycodec sim` builds by default, so that its build is shared.
    monkeypatch.setattr(dct, "random_config", lambda rng: Config())
    monkeypatch.setattr(soak, "PLAYS", 2)
    assert soak.main(["--core", "dct", "--seed", "4", "--cycles", "20000"]) == 0
    assert re.search(r"no failure in [\d,]+ cycles: 1 cores", capsys.readouterr().out)

    def wrong_for_odd_heights(image, header, qualities, encode=dct.encode):
        coded = encode(image, header, qualities)
        first, *rest = coded.packets
        return dataclasses.replace(coded, packets=[dataclasses.replace(first, band=header.height % 2), *rest])

    monkeypatch.setattr(dct, "encode", wrong_for_odd_heights)
    assert soak.main(["--core", "dct", "--seed", "4", "--cycles", "1e7"]) == 1
    report = capsys.readouterr().err
    arguments = re.search(r"python -m skycodec_sim.soak (.*) --waves", report)[1].split()
    assert soak.main(arguments) == 1
    assert capsys.readouterr().err == report
    assert "of m_axis" in report
