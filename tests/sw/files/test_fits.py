"""FITS, with Astropy as the witness."""

import bz2
import gzip
import io
import lzma
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import skycodec
from skycodec import Error, files
from skycodec_model.header import View
from skycodec_model.scenes import scene

GRAY = scene(20, 24)


def saved(*hdus, **options):
    file = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(file, **options)
    return file.getvalue()


def rewritten(data, **options):
    file = io.BytesIO()
    with files.writer(file, format="fits") as out:
        for frame in files.read_frames(data, **options):
            back = files.restore(frame.image, frame.metadata)
            out.write(back.image, back.metadata)
    hdus = fits.HDUList.fromstring(file.getvalue())
    hdus.verify("exception")
    return hdus


def test_headers_and_every_image_survive():
    primary = fits.PrimaryHDU()
    primary.header.update(OBSERVER="night shift", NOTE="long " * 30 + "end", HISTORY="flat-fielded")
    primary.header["HIERARCH DET CHIP GAIN"] = 1.5
    images = [fits.ImageHDU(GRAY, name="SCI"), fits.CompImageHDU(GRAY.astype("i4") - 9, name="ERR")]
    after = rewritten(saved(primary, *images, checksum=True))
    assert [hdu.name for hdu in after] == ["PRIMARY", "SCI", "ERR"]
    for key in ("OBSERVER", "NOTE", "HISTORY", "DET CHIP GAIN"):
        assert after[0].header[key] == primary.header[key]
    assert "CHECKSUM" not in after[1].header
    np.testing.assert_array_equal(after[1].data, GRAY, strict=True)
    np.testing.assert_array_equal(after[2].data, GRAY.astype("i4") - 9)


@pytest.mark.parametrize("axes, frames", [((3,), 1), ((1, 1), 1), ((2, 3), 1), ((256,), 256)])
def test_cubes_keep_their_axes(axes, frames):
    cube = np.arange(np.prod(axes) * 6, dtype="i2").reshape(*axes, 2, 3)
    data = saved(fits.PrimaryHDU(cube))
    assert len(list(files.read_frames(data))) == frames
    (hdu,) = rewritten(data)
    np.testing.assert_array_equal(hdu.data, cube)


def scaled(**cards):
    hdu = fits.PrimaryHDU(np.array([[-32768, -5, 0, 32767]], "i2"))
    hdu.header.update(cards)
    return saved(hdu)


def test_a_whole_bzero_gives_integers():
    assert files.imread(scaled(BZERO=32768)).tolist() == [[0, 32763, 32768, 65535]]
    assert files.imread(scaled(BZERO=1000)).tolist() == [[-31768, 995, 1000, 33767]]


@pytest.mark.parametrize(
    "cards",
    [{"BZERO": 1000}, {"BSCALE": 0.037, "BZERO": 1500.5, "BLANK": -5}, {"BSCALE": -1e-5, "BZERO": 1e6}],
)
def test_scaled_samples_return_exactly(cards):
    (hdu,) = rewritten(scaled(**cards))
    assert {key: hdu.header[key] for key in cards} == cards
    assert hdu.header["BITPIX"] == 16
    np.testing.assert_array_equal(hdu.data, fits.HDUList.fromstring(scaled(**cards))[0].data)


@pytest.mark.filterwarnings("error")
def test_a_files_own_scale_flattens_nothing():
    hdu = fits.PrimaryHDU(np.eye(4, dtype="i2"))
    hdu.header.update(BSCALE=2.0, BZERO=0.5)
    rewritten(saved(hdu))


def test_imread_does_not_lose_bscale():
    with pytest.raises(Error, match=r"BSCALE 0\.5.*--scale"):
        files.imread(scaled(BSCALE=0.5))
    assert files.imread(scaled(BSCALE=0.5), scale=10).tolist() == [[-163840, -25, 0, 163835]]


def test_a_table_is_not_dropped_silently():
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0])])
    with pytest.warns(UserWarning, match="HDU 1 is not an image"):
        files.imread(saved(fits.PrimaryHDU(GRAY), table))


@pytest.mark.parametrize("images", [[GRAY], [GRAY[0], np.zeros((256, 2, 2), "u1")]])
def test_every_hdu_keeps_its_number_and_shape(images):
    columns = [fits.Column("flux", "E", array=[1.5, 2.5])]
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(name="ERR")]
    for image in images:
        hdus += [fits.ImageHDU(image), fits.BinTableHDU.from_columns(columns), fits.ImageHDU(name="EMPTY")]
    hdus.append(fits.TableHDU.from_columns(columns, name="TEXT"))
    difference = fits.FITSDiff(
        fits.HDUList.fromstring(saved(*hdus)), rewritten(saved(*hdus)), ignore_comments=["*"]
    )
    assert difference.identical, difference.report()


def test_a_large_table_is_named_and_leaves_its_place_empty():
    noise = np.random.default_rng(0).random(20_000)
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "D", array=noise)], name="STARS")
    with pytest.warns(UserWarning, match="HDU 1 is not an image"):
        after = rewritten(saved(fits.PrimaryHDU(), table, fits.ImageHDU(GRAY, name="SCI")))
    assert [(hdu.name, hdu.shape) for hdu in after] == [("PRIMARY", ()), ("STARS", ()), ("SCI", GRAY.shape)]


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_file_that_is_compressed_as_a_whole(packer):
    data = packer.compress(saved(fits.PrimaryHDU(GRAY)))
    assert files.detect(data) == "fits"
    np.testing.assert_array_equal(files.imread(data), GRAY, strict=True)
    with pytest.raises(Error, match="cut short"):
        files.imread(data[:-20])


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_blank_is_the_nodata_value_in_both_directions(kind):
    hdu = kind(GRAY)
    hdu.header["BLANK"] = -32761
    (frame,) = files.read_frames(saved(fits.PrimaryHDU(), hdu))
    assert frame.metadata["nodata"] == "7"
    file = io.BytesIO()
    files.imwrite(file, GRAY, {"nodata": "7.0"}, format="fits")
    assert fits.HDUList.fromstring(file.getvalue())[0].header["BLANK"] == -32761


def test_threads_leave_the_warning_filters_alone_and_a_bent_card_raises_none(monkeypatch):
    data = saved(fits.PrimaryHDU(GRAY, fits.Header(SKY | {"ODD": 1}))).replace(b"ODD     =", b"odd card:")

    def view(_):
        (frame,) = files.read_frames(data)
        return files.for_view(frame.metadata, View(1, (0, 0, 8, 8), (0,)), (20, 24, 1), sampling="box")

    warnings.simplefilter("error")
    with monkeypatch.context() as patch, ThreadPoolExecutor(4) as pool:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        views = list(pool.map(view, range(8)))
    assert any(card.startswith("odd card:") for card in views[-1]["fits"]["cards"])


def test_a_cut_in_a_later_header():
    with pytest.raises(Error, match="cut short"):
        files.imread(saved(fits.PrimaryHDU(GRAY), fits.ImageHDU(GRAY))[: 2 * 2880 + 500])


@pytest.mark.parametrize("find", [bytes.index, bytes.rindex])
@pytest.mark.parametrize(
    "key, value", [(b"NAXIS   =", 999999999), (b"NAXIS1  =", -144), (b"NAXIS1  =", 10**15)]
)
def test_absurd_axes(find, key, value):
    data = saved(fits.PrimaryHDU(GRAY), fits.ImageHDU(GRAY))
    at = find(data, key) + 10
    with pytest.raises(Error):
        files.imread(data[:at] + b"%20d" % value + data[at + 20 :])


def test_cards_from_a_stream_cannot_change_the_structure():
    file = io.BytesIO()
    files.imwrite(
        file, GRAY, {"fits": {"cards": ["END", "naxis1  = 5", "BZERO   = 7", "GAIN    = 2"]}}, format="fits"
    )
    (frame,) = files.read_frames(file.getvalue())
    np.testing.assert_array_equal(frame.image, GRAY)
    assert frame.metadata == {"fits": {"cards": ["GAIN    = 2"]}}


SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 30, "CRVAL2": 40, "CRPIX1": 7.5, "CRPIX2": 3}
CD = {"CD1_1": -0.01, "CD1_2": 0.002, "CD2_1": 0.003, "CD2_2": 0.01}
SIP = {
    "CTYPE1": "RA---TAN-SIP",
    "CTYPE2": "DEC--TAN-SIP",
    "A_ORDER": 3,
    "B_ORDER": 3,
    "A_2_1": 1e-4,
    "B_0_2": 1e-3,
}


def header_for(cards, view, shape, sampling="point"):
    metadata = {"fits": {"cards": [str(fits.Card(*card)) for card in cards.items()]}}
    kept = files.for_view(metadata, view, shape, sampling=sampling)["fits"]["cards"]
    return fits.Header.fromstring("\n".join(kept), sep="\n")


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize("sampling, centre", [("point", 0), ("box", 1.5)])
@pytest.mark.parametrize(
    "cards, system",
    [
        (SKY | CD, " "),
        (SKY | CD | SIP, " "),
        (SKY | {"CDELT1": -0.01, "CDELT2": 0.02, "CROTA2": 20}, " "),
        (SKY | {"CDELT1": -0.01, "CDELT2": 0.02, "PC1_2": 0.3}, " "),
        ({"CTYPE1A": "X", "CTYPE2A": "Y"}, "A"),
    ],
)
def test_a_view_points_at_the_same_sky(cards, system, sampling, centre):
    after = header_for(cards, View(2, (9, 5, 12, 12), (0,)), (20, 24, 1), sampling)
    pixels = np.array([[0, 0], [3, 1], [1, 2]])
    expected = WCS(fits.Header(cards), key=system).all_pix2world((pixels + np.array([2, 1])) * 4 + centre, 0)
    np.testing.assert_allclose(WCS(after, key=system).all_pix2world(pixels, 0), expected, rtol=1e-11)


def test_components_keep_their_wavelengths():
    cards = SKY | {"CTYPE3": "WAVE", "CRPIX3": 1, "CRVAL3": 400, "CDELT3": 10}
    after = header_for(cards, View(0, (0, 0, 24, 20), (2, 5)), (20, 24, 8))
    assert [400 + after["CDELT3"] * (plane - after["CRPIX3"]) for plane in (1, 2)] == pytest.approx(
        [420, 450]
    )
    with pytest.warns(UserWarning, match="CRVAL3"):
        assert "CRVAL3" not in header_for(cards, View(0, (0, 0, 24, 20), (0, 1, 5)), (20, 24, 8))


def test_detector_coordinates_follow_and_stale_ones_go():
    after = header_for({"LTV1": -10, "DATASEC": "[1:24,1:20]"}, View(1, (4, 0, 8, 8), (0,)), (20, 24, 1))
    assert after["LTM1_1"] * 15 + after["LTV1"] == 1  # Detector column 15 was column 5, the region's first.
    assert "DATASEC" not in after


def test_malformed_coordinates():
    with pytest.raises(Error, match="malformed"):
        header_for({"CRPIX1": "left"}, View(1, (0, 0, 8, 8), (0,)), (20, 24, 1))


def test_a_mosaic_is_split_and_its_views_keep_pattern_and_sky():
    header = fits.Header(SKY | CD | {"BAYERPAT": "RGGB", "XBAYROFF": 1})
    (planes,) = files.pages(saved(fits.PrimaryHDU(GRAY, header)), planes=True)
    assert (planes.shape, planes.metadata["bayer"]["pattern"]) == ((10, 12, 4), ["GR", "BG"])
    for view, name, pixel, full_size in [
        (View(0, (2, 1, 4, 4), (0, 1, 2, 3)), "RGGB", (3, 1), (7, 3)),
        (View(1, (2, 2, 4, 4), (0, 1, 2, 3)), "RGGB", (2.5, 0.5), (8.5, 4.5)),  # The middle of a cell.
        (View(0, (2, 1, 4, 4), (1,)), None, (3, 1), (11, 4)),
    ]:
        cards = files.for_view(planes.metadata, view, planes.shape, sampling="point")["fits"]["cards"]
        after = fits.Header.fromstring("\n".join(cards), sep="\n")
        assert after.get("BAYERPAT") == name
        np.testing.assert_allclose(
            WCS(after).wcs_pix2world([pixel], 0), WCS(header).wcs_pix2world([full_size], 0)
        )


def test_a_region_may_split_the_cells_of_a_mosaic():
    file = saved(fits.PrimaryHDU(GRAY, fits.Header(SKY | {"BAYERPAT": "RGGB"})))
    planes = next(files.pages(file, planes=True)).frame()
    (part,) = skycodec.decode_frames(
        skycodec.encode(planes.image, metadata=planes.metadata), region=(3, 2, 8, 5)
    )
    np.testing.assert_array_equal(part.image, GRAY[2:7, 3:11])
    header = fits.Header.fromstring("\n".join(part.metadata["fits"]["cards"]), sep="\n")
    assert (header["BAYERPAT"], header["CRPIX1"], header["CRPIX2"]) == ("GRBG", 4.5, 1)


def test_the_pattern_of_an_unsplit_mosaic_follows_a_region():
    assert header_for({"BAYERPAT": "RGGB"}, View(0, (1, 3, 8, 8), (0,)), (20, 24, 1))["BAYERPAT"] == "BGGR"
