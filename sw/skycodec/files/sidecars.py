"""Georeferencing, masks and calibration in files beside an image, ranked as GDAL ranks them.

GDAL's own NAME.aux.xml overrides the image's tags, and so do rational polynomials in a sidecar. A world file or a
.prj file counts only where the image says nothing.
"""

import codecs
import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from xml.etree import ElementTree

from skycodec_model.errors import Error

from . import formats, geotiff, masks
from .geotiff import Item
from .page import Metadata, Shape
from .schema import checked
from .source import Source

#: The terms of TIFF's tag for rational polynomials, as an .RPB file and as an _RPC.TXT file or GDAL names them.
_RPC_TERMS = {
    "errBias": "ERR_BIAS",
    "errRand": "ERR_RAND",
    "lineOffset": "LINE_OFF",
    "sampOffset": "SAMP_OFF",
    "latOffset": "LAT_OFF",
    "longOffset": "LONG_OFF",
    "heightOffset": "HEIGHT_OFF",
    "lineScale": "LINE_SCALE",
    "sampScale": "SAMP_SCALE",
    "latScale": "LAT_SCALE",
    "longScale": "LONG_SCALE",
    "heightScale": "HEIGHT_SCALE",
    "lineNumCoef": "LINE_NUM_COEFF",
    "lineDenCoef": "LINE_DEN_COEFF",
    "sampNumCoef": "SAMP_NUM_COEFF",
    "sampDenCoef": "SAMP_DEN_COEFF",
}
_RPC_COEFFICIENTS = 20
_BAND_ROLES = {
    "Offset": "offset",
    "Scale": "scale",
    "UnitType": "unittype",
    "Description": "description",
    "ColorInterp": "colorinterp",
}
#: Metadata that GDAL works out again from the new file.
_DERIVED_DOMAINS = ("IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS")
_UNREAD = (".tab", ".IMD", ".aux", ".xmp", ".points")


def beside(path: Path, *suffixes: str, added: bool = False) -> Path | None:
    """The first file that has one of these endings, in either case, in place of the suffix or `added` to it."""
    base = path.name if added else path.stem
    names = (
        base + form for suffix in suffixes for form in dict.fromkeys((suffix, suffix.lower(), suffix.upper()))
    )
    return next(
        (found for name in names if name != path.name and _is_file(found := path.with_name(name))), None
    )


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # The longer name may be too long.
        return False


def read_text(path: Path) -> str:
    """The text of a sidecar, however an editor has saved it."""
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if declared := re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data):
        with suppress(LookupError, UnicodeDecodeError):
            return data.decode(declared[1].decode())
    text = data.decode("utf-8-sig", errors="surrogateescape").rstrip("\x1a")
    # Bytes that are not UTF-8 are most often Windows's.
    return re.sub(
        "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    )


def _number(word: str) -> float:
    try:
        number = float(word.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise Error(f"{word.strip()[:30]!r} is not a number")
    return number


def _six(words: list[str]) -> list[float]:
    if len(words) != 6:
        raise Error(f"its transform has {len(words)} numbers, not 6")
    return list(map(_number, words))


def _world(path: Path, metadata: Metadata) -> None:
    xi, yi, xj, yj, x, y = _six(
        read_text(path).replace(",", ".").split()
    )  # (x, y) is the first pixel's centre.
    if xi * yj == xj * yi:
        raise Error("its pixels have no area")
    corner = (x - (xi + xj) / 2, xi, xj, y - (yi + yj) / 2, yi, yj)
    metadata["geotiff"] = geotiff.with_transform(metadata["geotiff"], corner)


def _projection(path: Path, metadata: Metadata) -> None:
    if not re.fullmatch(r"[A-Z_]+\[.*\]", wkt := read_text(path).strip(), re.DOTALL):
        raise Error("it is not well-known text")
    metadata["geotiff"] = geotiff.with_wkt(metadata["geotiff"], wkt)


def _rpc(fields: dict[str, str]) -> list[float]:
    """The 92 numbers of the tag, from fields under either set of names."""
    fields = {name.upper(): value for name, value in fields.items()}
    numbers: list[float] = []
    for short, name in _RPC_TERMS.items():
        count = _RPC_COEFFICIENTS if name.endswith("COEFF") else 1
        one_by_one = " ".join(fields.get(f"{name}_{term}", "") for term in range(1, count + 1))
        text = fields.get(short.upper(), fields.get(name, "-1" if name.startswith("ERR") else one_by_one))
        words = re.findall(r"[^\s,()]+", text)
        # A single number may be followed by its unit.
        if len(words) < count or (count > 1 and len(words) > count) or (count == 1 and "," in text):
            raise Error(
                f"{short} ({name}) needs {count} number{'s' * (count > 1)}, not {text.strip()[:30]!r}"
            )
        numbers += map(_number, words[:count])
    return numbers


def _polynomials(path: Path, metadata: Metadata) -> None:
    fields = re.findall(r"(\w+)[ \t]*[=:][ \t]*(\([^)]*\)|[^;\r\n]*)", read_text(path))
    metadata["geotiff"]["rpc"] = _rpc(dict(fields))


def _items(element: ElementTree.Element, band: int | None) -> Iterator[Item]:
    domain = element.get("domain", "")
    for item in element.iter("MDI"):
        name = item.get("key", "")
        if domain not in _DERIVED_DOMAINS and not name.startswith("STATISTICS_") and name != "AREA_OR_POINT":
            yield Item(name, item.text or "", band, domain=domain)


def _pam_band(band: ElementTree.Element, metadata: Metadata) -> Iterator[Item]:
    """Take out of a band's element what TIFF has a place for."""
    index = int(band.get("band", "1")) - 1
    for element in list(band):
        value = (element.text or "").strip()
        if element.tag in _BAND_ROLES:
            yield Item(element.tag.upper(), value, index, _BAND_ROLES[element.tag])
        elif element.tag == "Metadata" and "format" not in element.attrib:
            yield from _items(element, index)
        elif element.tag == "NoDataValue" and (index == 0 or metadata.get("nodata") == repr(float(value))):
            metadata["nodata"] = repr(float(value))
        elif element.tag != "Histograms":
            continue
        band.remove(element)


def _pam(path: Path, metadata: Metadata) -> None:
    pam = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path)))
    section = metadata["geotiff"]
    items: list[Item] = []
    for element in list(pam):
        if element.tag == "SRS":
            section = geotiff.with_wkt(section, wkt) if (wkt := (element.text or "").strip()) else section
        elif element.tag == "GeoTransform":
            section = geotiff.with_transform(section, _six((element.text or "").split(",")))
        elif element.tag == "GCPList" and pam.find("GeoTransform") is None and not geotiff.transform(section):
            half = 0.5 * geotiff.is_point(section)
            section = {**section, "tiepoints": []}
            for point in element.iter("GCP"):
                i, j, *ground = (_number(point.get(key, "0")) for key in ("Pixel", "Line", "X", "Y", "Z"))
                section["tiepoints"] += [i - half, j - half, 0, *ground]
            if wkt := element.get("Projection", ""):
                section = geotiff.with_wkt(section, wkt)
        elif element.tag == "Metadata" and element.get("domain") == "RPC":
            section = {**section, "rpc": _rpc({item.name: item.value for item in _items(element, None)})}
        elif element.tag == "Metadata" and "format" not in element.attrib:
            items += _items(element, None)
        elif element.tag == "PAMRasterBand":
            items += _pam_band(element, metadata)
            if len(element):
                continue
        else:
            continue
        pam.remove(element)
    if "nodata" in metadata:
        metadata["nodata"] = metadata["nodata"].removesuffix(".0")
    if items:
        section["gdal"] = geotiff.with_items(section.get("gdal", ""), items)
    if len(pam):
        section["pam"] = re.sub(r">\s*\n\s*<", "><", ElementTree.tostring(pam, "unicode"))
    metadata["geotiff"] = section


def _mask(path: Path, shape: Shape, source: Source) -> str:
    from . import tiff

    with ExitStack() as stack:
        if formats.identify((mask := Source(path, stack, source.max_samples)).peek()) != "tiff":
            raise Error("it is not TIFF")
        for page in tiff.pages(mask):
            if page.shape[:2] != shape[:2]:
                break
            if page.bands > 1:
                source.drop(f"the differences between the bands' masks in {path.name}")
            return masks.pack_rows(
                (block == 0).reshape(*block.shape[:2], -1).any(axis=2) for block in page.blocks()
            )
    raise Error("it is not of the picture's size")


def apply(source: Source, shape: Shape, metadata: Metadata) -> Metadata:
    """The metadata of a file's first picture, with what its sidecars add. One that cannot be read is named."""
    if (path := source.path) is None or source.samples_only:
        return metadata

    def mask(sidecar: Path, into: Metadata) -> None:
        into.setdefault("tiff", {})["mask"] = _mask(sidecar, shape, source)

    def take(sidecar: Path | None, read: Callable[[Path, Metadata], None]) -> None:
        nonlocal metadata
        if sidecar is None:
            return
        trial = checked({"geotiff": {}, **metadata})
        try:
            read(sidecar, trial)
            metadata = checked({key: value for key, value in trial.items() if value != {}})
        except (ValueError, OSError, ElementTree.ParseError) as error:
            source.drop(f"{sidecar.name}, which cannot be read: {getattr(error, 'strerror', None) or error}")

    own, suffix = metadata.get("geotiff", {}), path.suffix
    if not own.keys() & {"tiepoints", "transformation"}:
        worlds = (f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w") if len(suffix) > 2 else ()
        take(beside(path, *worlds, ".wld"), _world)
    if not own.keys() & {"keys", "wkt"} and geotiff.transform(metadata.get("geotiff", {})):
        take(beside(path, ".prj"), _projection)
    take(beside(path, ".RPB", "_RPC.TXT"), _polynomials)
    take(beside(path, ".aux.xml", added=True), _pam)
    if "mask" not in metadata.get("tiff", {}):
        take(beside(path, ".msk", added=True), mask)
    for ending in _UNREAD:
        if unread := beside(path, ending) or beside(path, ending, added=True):
            source.drop(f"the sidecar {unread.name}")
    return metadata


def overriding(path: Path) -> Iterator[Path]:
    """The sidecars of a TIFF file that GDAL would believe before the file's own tags."""
    pam = beside(path, ".aux.xml", added=True)
    if pam and re.search(rb"<(SRS|GeoTransform|GCPList|NoDataValue)\b", pam.read_bytes()):
        yield pam
    yield from filter(None, (beside(path, ".RPB", "_RPC.TXT"), beside(path, ".msk", added=True)))
