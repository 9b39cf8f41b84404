"""Real files against the figures that the corpus lists for them."""

import numpy as np
import pytest

from skycodec import Error, files

PAGES = {"multipage_mixed_sizes.tif": 3, "multipage_gray8.tif": 3}


def listed(corpus):
    for line in (corpus / "SOURCES.md").read_text(encoding="utf-8").splitlines():
        if line.startswith("| formats/"):
            name, shape, dtype, extremes, distinct = (cell.strip() for cell in line.split("|")[1:6])
            shape = tuple(map(int, shape.split("x")))
            shape = (*shape[1:], shape[0]) if "planar" in name else shape
            yield corpus / name, shape, dtype, [float(end) for end in extremes.split(" to ")], int(distinct)


def test_every_file_has_the_listed_values(corpus):
    rows = list(listed(corpus))
    assert {row[0] for row in rows} == set((corpus / "formats").iterdir())
    for path, shape, dtype, extremes, distinct in rows:
        floating = dtype == "float32"
        frames = list(files.read_frames(path, scale=2**28 if floating and path.suffix == ".tif" else None))
        image = files.restore(frames[0].image, frames[0].metadata).image
        values = image[~np.isnan(image)]
        assert len(frames) == PAGES.get(path.name, 1), path
        assert (image.shape, image.dtype.name) == (shape, dtype.replace("bool", "uint8")), path
        assert [values.min(), values.max()] == pytest.approx(extremes, rel=1e-5 * floating), path
        assert len(np.unique(values)) == distinct, path
        if floating:
            with pytest.raises(Error, match="--scale"):
                files.imread(path)


@pytest.mark.parametrize("camera, scene", [("e60", "e60_car"), ("one", "flirone_mug")])
def test_flir_counts_equal_those_extracted_independently(corpus, camera, scene):
    counts = files.imread(corpus / f"formats/flir_{camera}_radiometric.jpg")
    np.testing.assert_array_equal(counts, files.imread(corpus / f"thermal/{scene}.tif"))


def test_cut_files_are_refused(corpus):
    for path, *_ in listed(corpus):
        data = path.read_bytes()
        with pytest.raises(Error):
            list(files.read_frames(data[: len(data) * 2 // 5], scale=1))
