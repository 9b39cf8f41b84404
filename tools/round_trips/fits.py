"""FITS files written by Astropy, which must find the same HDUs in the decoded file."""

from collections.abc import Callable
from functools import partial
from typing import Any

from astropy.io import fits
from astropy.wcs import WCS

from skycodec_model.scenes import scene

from .common import Checks, round_trip, same, skycodec

GRAY = scene(48, 64)
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 30, "CRVAL2": 40, "CRPIX1": 7.5, "CRPIX2": 3}
SKY |= {"CD1_1": -0.01, "CD1_2": 0.002, "CD2_1": 0.003, "CD2_2": 0.01}
_STORAGE = ("EXTEND", "BSCALE", "BZERO", "CHECKSUM", "DATASUM")


def _seen(path: str) -> list[dict[str, Any]]:
    with fits.open(path, memmap=False) as hdus:
        hdus.verify("exception")
        return [
            {
                "header": {key: str(value) for key, value in hdu.header.items() if key not in _STORAGE},
                "data": hdu.data if hdu.is_image else hdu.data.tobytes(),
            }
            for hdu in hdus
        ]


def _check(make: Callable[[], list[Any]], name: str = "in.fits") -> None:
    fits.HDUList(make()).writeto(name, checksum=True)
    round_trip(name, "out.fits")
    same("HDUs", _seen(name), _seen("out.fits"))


def _with_cards(image: Any, **cards: Any) -> list[Any]:
    hdu = fits.PrimaryHDU(image)
    hdu.header.update(cards)
    return [hdu]


def _extensions() -> list[Any]:
    return [
        fits.PrimaryHDU(),
        fits.ImageHDU(GRAY, name="SCI"),
        fits.ImageHDU((GRAY & 4).astype("i2"), name="DQ"),
    ]


def _mixed() -> list[Any]:
    columns = [fits.Column("flux", "E", array=[1.5, 2.5])]
    return [
        fits.PrimaryHDU(GRAY),
        fits.ImageHDU(name="ERR"),
        fits.BinTableHDU.from_columns(columns, name="STARS"),
        fits.ImageHDU(GRAY[0], name="SPECTRUM"),
        fits.TableHDU.from_columns(columns),
        fits.ImageHDU(name="LAST"),
    ]


def _mosaic() -> None:
    """Each pixel of a region keeps its colour and its place in the sky."""
    _check(partial(_with_cards, GRAY, BAYERPAT="GRBG", XBAYROFF=0, YBAYROFF=0, **SKY))
    for x, y, pattern in [(6, 4, "GRBG"), (7, 4, "RGGB"), (7, 5, "GBRG")]:
        skycodec(f"decode a.sky part.fits --region {x},{y},21,20")
        data, header = fits.getdata("part.fits", header=True)
        same("region", [GRAY[y : y + 20, x : x + 21], pattern], [data, header.get("BAYERPAT")])
        same(
            "sky",
            WCS(fits.getheader("in.fits")).all_pix2world([[x, y]], 0),
            WCS(header).all_pix2world([[0, 0]], 0),
        )


CHECKS: Checks = {
    "empty primary": partial(_check, _extensions),
    "gzip": partial(_check, _extensions, "in.fits.gz"),
    "empty HDUs, tables and a line": partial(_check, _mixed),
    "tile-compressed": partial(_check, lambda: [fits.PrimaryHDU(), fits.CompImageHDU(GRAY, name="SCI")]),
    "BLANK": partial(_check, partial(_with_cards, (GRAY >> 12).astype("i2"), BLANK=7)),
    "cube": partial(_check, partial(_with_cards, GRAY.reshape(2, 3, 8, 64), CTYPE3="WAVE", BUNIT="Jy")),
    "mosaic": _mosaic,
}
