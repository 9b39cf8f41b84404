"""Rasters, nearly all written by GDAL. It must see the same in the decoded file, and in a region as in its own crop."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from skycodec_model.scenes import scene

from .common import Checks, round_trip, run, same, skycodec

HEIGHT, WIDTH = 48, 64
REGION = (7, 9, 40, 30)
HOLES = np.hypot(*np.ogrid[:HEIGHT, :WIDTH]) < 30
GRAY, RGB = scene(HEIGHT, WIDTH), scene(HEIGHT, WIDTH, 3, bits=8)
UTM = "-a_srs EPSG:32633 -a_ullr 500000 4000480 500640 4000000"
LOCAL = "-a_srs '+proj=laea +lat_0=47 +lon_0=11.5 +ellps=GRS80' -a_ullr 0 480 640 0"
POINTS = "-a_srs EPSG:4326 -gcp 0 0 10 50 -gcp 64 0 10.1 50.01 -gcp 0 48 10.01 49.9 7"
BASELINE = "-co PROFILE=BASELINE"
TILES = "-co TILED=YES -co BLOCKXSIZE=16 -co BLOCKYSIZE=16"
INTERNAL_MASK = "-b 1 -b 2 -b 3 -mask 4 --config GDAL_TIFF_INTERNAL_MASK"
RPC = [1, 1, 24, 32, 50, 10, 0, 24, 32, 0.01, 0.01, 500, *np.eye(20)[[2, 0, 1, 0]].ravel()]
#: Metadata of the file's storage, which is not what the file means.
_STORAGE = ("IMAGE_STRUCTURE", "DERIVED_SUBDATASETS")
_BAND_KEYS = ("type", "description", "noDataValue", "offset", "scale", "unit", "categories", "colorTable")


def _numbers(text: str) -> Any:
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        return text


def _metadata(info: dict[str, Any]) -> dict[str, Any]:
    return {
        f"{domain}:{name}": _numbers(value)
        for domain, items in info.get("metadata", {}).items()
        if domain not in _STORAGE
        for name, value in items.items()
        if not name.startswith(("TIFFTAG_", "METADATATYPE")) and (name, value) != ("AREA_OR_POINT", "Area")
    }


def _samples(path: str, bands: int) -> NDArray[Any]:
    """The bands, and then the mask."""
    chosen = " ".join(f"-b {band}" for band in (*range(1, bands + 1), "mask"))
    run(
        f"gdal_translate -q -ot Float64 -co INTERLEAVE=BAND -co PHOTOMETRIC=MINISBLACK {chosen} {path} seen.tif"
    )
    return tifffile.imread("seen.tif")


def _seen(path: str) -> dict[str, Any]:
    info = json.loads(run(f"gdalinfo -json -mdd all -proj4 {path}"))
    bands = [
        {key: band.get(key) for key in _BAND_KEYS}
        | {"colour": band["colorInterpretation"].replace("Undefined", "Gray"), "metadata": _metadata(band)}
        for band in info["bands"]
    ]
    samples = _samples(path, len(bands))
    return {
        "size": info["size"],
        "transform": info.get("geoTransform"),
        "system": info.get("coordinateSystem", {}).get("proj4"),
        "points": [
            [point[key] for key in ("pixel", "line", *"xyz")]
            for point in info.get("gcps", {}).get("gcpList", ())
        ],
        "metadata": _metadata(info),
        "bands": bands,
        "mask": samples[-1],
        "samples": samples[:-1],
    }


def _check(make: Callable[[], str], options: str = "", tolerance: float = 0) -> None:
    source = make()
    round_trip(source, "out.tif", options)
    skycodec(f"decode a.sky part.tif --region {','.join(map(str, REGION))}")
    run(f"gdal_translate -q -of VRT -srcwin {' '.join(map(str, REGION))} {source} part.vrt")
    for before, after in ((source, "out.tif"), ("part.vrt", "part.tif")):
        expected, found = _seen(before), _seen(after)
        for band in (*expected["bands"], *found["bands"]) if before == "part.vrt" else ():
            del band["unit"]  # GDAL's own crop forgets it.
        same(f"{after}: samples", expected.pop("samples"), found.pop("samples"), tolerance)
        same(after, expected, found, 1e-9)


def _written(image: NDArray[Any], **options: Any) -> str:
    tifffile.imwrite("in.tif", image, metadata=None, **options)
    return "in.tif"


def _translated(image: NDArray[Any], options: str, name: str = "in.tif", **layout: Any) -> str:
    tifffile.imwrite("plain.tif", image, metadata=None, **layout)
    run(f"gdal_translate -q {options} plain.tif {name}")
    return name


def _rgba(options: str, name: str = "in.tif") -> str:
    image = np.dstack([RGB, np.where(HOLES, 0, 255).astype("u1")])
    return _translated(image, f"{UTM} {options}", name, photometric="rgb", extrasamples=["unassalpha"])


def _holed(dtype: str, nodata: str, options: str, bands: int = 1) -> str:
    image = np.where(HOLES[..., None], float(nodata), scene(HEIGHT, WIDTH, 3, bits=12)[..., :bands]).astype(
        dtype
    )
    layout = {"planarconfig": "contig"} if bands > 1 else {}
    return _translated(
        image.squeeze(), f"{UTM} -a_nodata {nodata} {options}", "in.tif", photometric="minisblack", **layout
    )


def _with_sidecar(name: str, text: str, options: str = UTM) -> str:
    source = _translated(GRAY.astype("u1"), options)
    Path(name).write_text(text)
    return source


def _polynomials(option: str) -> str:
    return _translated(
        GRAY, f"{BASELINE} -co {option}=YES --config GDAL_PAM_ENABLED NO", extratags=[(50844, "d", 92, RPC)]
    )


_BAND_SIDECAR = """<PAMDataset>
  <GeoTransform>100, 2, 0.5, 900, 0.25, -2</GeoTransform>
  <Metadata><MDI key="FLIGHT">7 &amp; 8 &lt;north&gt;</MDI></Metadata>
  <PAMRasterBand band="1">
    <Description>cover</Description><NoDataValue>3</NoDataValue><UnitType>K</UnitType>
    <Offset>-5</Offset><Scale>0.25</Scale>
    <CategoryNames><Category>water</Category><Category>forest</Category></CategoryNames>
    <Metadata><MDI key="wavelength">842</MDI></Metadata>
  </PAMRasterBand>
</PAMDataset>"""
_NEGATIVE_SCALE = [(33550, "d", 3, (10, -10, 0)), (33922, "d", 6, (0, 0, 0, 5000, 9000, 0))]
_ROTATED_WORLD = "2\n0.25\n0.5\n-2\n100\n900\n"

_EXACT: dict[str, Callable[[], str]] = {
    "LERC with alpha": partial(_rgba, "-co COMPRESS=LERC"),
    "LERC with alpha, in tiles": partial(_rgba, f"-co COMPRESS=LERC_DEFLATE {TILES}"),
    "LERC with alpha, band by band": partial(_rgba, "-co COMPRESS=LERC -co INTERLEAVE=BAND"),
    "LERC of integers": partial(_holed, "i2", "-9999", "-co COMPRESS=LERC_ZSTD", 3),
    "sparse integers": partial(_holed, "i2", "-32768", f"-co SPARSE_OK=TRUE {TILES}"),
    "sparse with a positive nodata": partial(_holed, "i2", "32767", f"-co SPARSE_OK=TRUE {TILES}"),
    "internal mask": partial(_rgba, f"{INTERNAL_MASK} YES"),
    "internal mask of a COG": partial(_rgba, f"-of COG -co OVERVIEW_COUNT=1 {INTERNAL_MASK} YES"),
    "mask in a sidecar": partial(_rgba, f"{INTERNAL_MASK} NO"),
    "PNG with alpha and sidecars": partial(_rgba, "-of PNG -co WORLDFILE=YES", "in.png"),
    "world file": partial(_translated, GRAY, f"{UTM} {BASELINE} -co TFW=YES --config GDAL_PAM_ENABLED NO"),
    "rotated world file": partial(_with_sidecar, "in.wld", _ROTATED_WORLD, ""),
    "world file under a transform": partial(_with_sidecar, "in.tfw", _ROTATED_WORLD),
    "system in .aux.xml": partial(_translated, GRAY, f"{UTM} {BASELINE}"),
    "system without a code in .aux.xml": partial(_translated, GRAY, f"{LOCAL} {BASELINE}"),
    "control points": partial(_translated, GRAY, POINTS),
    "control points in .aux.xml": partial(_translated, GRAY, f"{POINTS} {BASELINE}"),
    "band properties in .aux.xml": partial(_with_sidecar, "in.tif.aux.xml", _BAND_SIDECAR),
    ".aux.xml over pixels as points": partial(
        _with_sidecar, "in.tif.aux.xml", _BAND_SIDECAR, f"{UTM} -mo AREA_OR_POINT=Point"
    ),
    "scale, offset and items": partial(
        _translated, GRAY, f"{UTM} -a_scale 0.02 -a_offset -273.15 -mo 'A=b & c'"
    ),
    "polynomials in .RPB": partial(_polynomials, "RPB"),
    "polynomials in _RPC.TXT": partial(_polynomials, "RPCTXT"),
    "negative ScaleY": partial(_written, GRAY, extratags=_NEGATIVE_SCALE),
    "YCbCr": partial(_written, RGB, photometric="ycbcr", subsampling=(1, 1)),
    "CIELAB": partial(_written, RGB, photometric="cielab"),
    **{
        f"{bits} bits, {order.lower()}-endian, {coding}": partial(
            _translated,
            GRAY.astype("u4") << (bits - 16),
            f"-co NBITS={bits} -co ENDIANNESS={order} -co COMPRESS={coding}",
        )
        for bits, order, coding in [
            (24, "BIG", "NONE"),
            (24, "BIG", "LZW"),
            (24, "LITTLE", "NONE"),
            (20, "BIG", "NONE"),
        ]
    },
}
_FLOATS: dict[str, Callable[[], str]] = {
    "LERC with NaN": partial(_holed, "f4", "nan", "-co COMPRESS=LERC"),
    "LERC with NaN in a COG": partial(_holed, "f4", "nan", "-of COG -co COMPRESS=LERC_ZSTD"),
    "LERC with NaN in three bands": partial(_holed, "f4", "nan", "-co COMPRESS=LERC -co INTERLEAVE=BAND", 3),
    "sparse with NaN": partial(_holed, "f4", "nan", f"-co SPARSE_OK=TRUE {TILES}"),
    "sparse with the lowest float": partial(
        _holed, "f4", "-3.4028234663852886e+38", f"-co SPARSE_OK=TRUE {TILES}"
    ),
}
#: Two JPEG decoders may round differently.
_JPEG: dict[str, Callable[[], str]] = {
    "JPEG band by band": partial(
        _translated, RGB, "-co COMPRESS=JPEG -co INTERLEAVE=BAND", photometric="rgb"
    ),
    "JPEG with a mask": partial(_rgba, f"-co COMPRESS=JPEG -co PHOTOMETRIC=YCBCR {INTERNAL_MASK} YES"),
    "JPEG file with a mask": partial(_rgba, "-of JPEG -b 1 -b 2 -b 3 -mask 4", "in.jpg"),
    "JPEG with alpha": partial(_rgba, "-co COMPRESS=JPEG"),
}

CHECKS: Checks = (
    {name: partial(_check, make) for name, make in _EXACT.items()}
    | {name: partial(_check, make, "--scale 1") for name, make in _FLOATS.items()}
    | {name: partial(_check, make, tolerance=2) for name, make in _JPEG.items()}
)
