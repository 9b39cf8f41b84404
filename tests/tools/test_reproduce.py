import re

import numpy as np
import pytest

import skycodec
from skycodec import metrics
from skycodec.twolayer import tone_map
from skycodec_model.scenes import scene
from tools.reproduce import dct, slcc, split, twolayer
from tools.reproduce.__main__ import PAGE, SECTIONS
from tools.reproduce.findings import Findings, spliced


def test_verdicts_follow_the_checks():
    findings = Findings()
    for checks in ([True, True], [True, False], [False]):
        findings.claim("claim", "test", "result", *checks)
    assert [verdict for *_, verdict in findings.claims] == ["yes", "in part", "no"]


@pytest.mark.parametrize("name", SECTIONS)
def test_a_section_replaces_only_its_own_tables(name):
    page = spliced(PAGE.read_text("utf-8"), name, "NEW")
    assert f"<!-- {name} -->\nNEW\n<!-- end of {name} -->" in page
    assert page.count("| claim |") == len(SECTIONS) - 1


def test_the_shared_encodes_give_what_encode_gives(monkeypatch):
    monkeypatch.setattr(split, "RATES", (2, 4))
    image = scene(48, 64)
    for search, curve in split._searches(image, *split.SCHEMES["JPEG+PNG"]).items():
        files = [skycodec.encode(image, "split-jpeg", bpp=bpp, search=search) for bpp in split.RATES]
        points = [(8 * len(data) / image.size, metrics.psnr(image, skycodec.decode(data))) for data in files]
        assert np.array(curve) == pytest.approx(np.array(points))


@pytest.mark.parametrize(
    ("section", "picture", "settings"),
    [
        pytest.param(dct, scene(128, 128, 3), {"LARGE_SHAPE": (256, 256)}, marks=pytest.mark.slow),
        (slcc, scene(128, 128, bits=8, content="noise"), {"RATES": (1, 2)}),
        (twolayer, (scene(96, 96, 3), tone_map(scene(96, 96, 3))), {"RATES": (3,)}),
        pytest.param(split, scene(96, 128), {"RATES": (1, 3), "PEER_RATES": (1, 3)}, marks=pytest.mark.slow),
    ],
    ids=["dct", "slcc", "twolayer", "split"],
)
def test_each_section_measures_the_claims_that_the_page_lists(section, picture, settings, monkeypatch):
    for name, value in settings.items():
        monkeypatch.setattr(section, name, value)
    findings, page = section.measure({"generated": picture}), PAGE.read_text("utf-8")
    assert not re.search(r"\b(nan|inf)\b", findings.markdown())
    assert all(f"| {claim.partition(' (')[0]}" in page for claim, *_ in findings.claims)
