"""The section `geotiff`: its transform, its coordinate system, GDAL's items, and all of these under a view."""

import html
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from skycodec_model.errors import Error

from .page import Metadata

_MODEL_KEY, _RASTER_TYPE_KEY, _GEOGRAPHIC_KEY, _PROJECTED_KEY, _CITATION_KEY = 1024, 1025, 2048, 3072, 3073
_PROJECTED, _GEOGRAPHIC, _USER_DEFINED = 1, 2, 32767
_PIXEL_IS_AREA, _PIXEL_IS_POINT = 1, 2
_ASCII_TAG = 34737
#: GDAL reads no more of a coordinate system that is given as text in a key.
_LONGEST_CITATION = 2399
_ITEM = re.compile(r"<Item\b([^<>]*)>([^<]*)</Item>\s*")
_RPC_LINE_OFFSET, _RPC_SAMPLE_OFFSET, _RPC_LINE_SCALE, _RPC_SAMPLE_SCALE = 2, 3, 7, 8


class Item(NamedTuple):
    """One of GDAL's metadata items. `sample` is a band from 0, and `role` one of its properties, such as "scale"."""

    name: str
    value: str
    sample: int | None = None
    role: str = ""
    domain: str = ""


def _item(element: re.Match[str]) -> Item:
    fields = {key: html.unescape(value) for key, value in re.findall(r'(\w+)="([^"]*)"', element[1])}
    sample = int(fields["sample"]) if re.fullmatch(r"[0-9]{1,9}", fields.get("sample", "")) else None
    value = html.unescape(html.unescape(element[2]))  # GDAL escapes a value twice.
    return Item(fields.get("name", ""), value, sample, fields.get("role", ""), fields.get("domain", ""))


def items(xml: str) -> list[Item]:
    """The items in the text of the key `gdal`."""
    return [_item(element) for element in _ITEM.finditer(xml)]


def with_items(xml: str, added: Iterable[Item]) -> str:
    """The text of the key `gdal` with more items, which replace those of the same name, band and domain."""
    lines = []
    for item in {item._replace(value=""): item for item in (*items(xml), *added)}.values():
        fields = {
            key: value for key, value in item._asdict().items() if key != "value" and value not in ("", None)
        }
        attributes = "".join(f' {key}="{html.escape(str(value))}"' for key, value in fields.items())
        lines.append(f"<Item{attributes}>{html.escape(html.escape(item.value, False), False)}</Item>")
    return f"<GDALMetadata>{''.join(lines)}</GDALMetadata>" if lines else ""


def is_point(section: Metadata) -> bool:
    """Whether raster coordinates begin at the first pixel's centre, and not at its corner."""
    keys = section.get("keys", [])
    return [_RASTER_TYPE_KEY, 0, 1, _PIXEL_IS_POINT] in (keys[at : at + 4] for at in range(4, len(keys), 4))


def transform(section: Metadata) -> list[float] | None:
    """GDAL's geotransform: x of the first pixel's corner, its steps across and down, and the same for y."""
    if all(section.get("pixel_scale", [0])[:2]) and "tiepoints" in section:
        i, j, _, east, north, _ = section["tiepoints"][:6]
        across, down = section["pixel_scale"][0], abs(section["pixel_scale"][1])
        x, xi, xj, y, yi, yj = east - i * across, across, 0.0, north + j * down, 0.0, -down
    elif "transformation" in section:
        xi, xj, _, x, yi, yj, _, y = section["transformation"][:8]
    else:
        return None
    half = 0.5 * is_point(section)
    return [x - half * (xi + xj), xi, xj, y - half * (yi + yj), yi, yj]


def without_grid(section: Metadata) -> Metadata:
    """The section without its transform or control points."""
    return {
        key: value
        for key, value in section.items()
        if key not in ("pixel_scale", "tiepoints", "transformation")
    }


def with_transform(section: Metadata, terms: Sequence[float]) -> Metadata:
    """The section with this geotransform, in GDAL's order, in place of its own."""
    x, xi, xj, y, yi, yj = map(float, terms)
    half = 0.5 * is_point(section)
    x, y = x + half * (xi + xj), y + half * (yi + yj)
    if xj == yi == 0 and yj < 0:
        return without_grid(section) | {"pixel_scale": [xi, -yj, 0], "tiepoints": [0, 0, 0, x, y, 0]}
    return without_grid(section) | {"transformation": [xi, xj, 0, x, yi, yj, 0, y, 0, 0, 0, 0, 0, 0, 0, 1]}


def _keys(point: bool, *others: tuple[int, int, int, int]) -> list[int]:
    keys = sorted([(_RASTER_TYPE_KEY, 0, 1, _PIXEL_IS_POINT if point else _PIXEL_IS_AREA), *others])
    return [1, 1, 0, len(keys), *(number for key in keys for number in key)]


def with_wkt(section: Metadata, wkt: str) -> Metadata:
    """The section with a coordinate system in well-known text in place of its own."""
    kept = {key: value for key, value in section.items() if key not in ("keys", "doubles", "ascii")}
    return (
        kept
        | {"wkt": re.sub(r"\s*[\r\n]\s*", "", wkt)}
        | ({"keys": _keys(True)} if is_point(section) else {})
    )


def _pam(section: Metadata) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(section.get("pam", "<PAMDataset/>"))
    except (ElementTree.ParseError, ValueError) as error:
        raise Error(f"metadata.geotiff.pam is malformed: {error}") from error


def for_tiff(section: Metadata) -> Metadata:
    """The section with `wkt` turned into GeoTIFF's keys, and into `pam` where those cannot say all of it."""
    if "wkt" not in section:
        return section
    section, point = dict(section), is_point(section)
    wkt = section.pop("wkt").strip()
    code = re.search(r'(?:AUTHORITY|ID)\["EPSG", ?"?([0-9]{4,5})"?\]\]$', wkt)
    kinds = {"PROJC": (_PROJECTED, _PROJECTED_KEY), "GEOGC": (_GEOGRAPHIC, _GEOGRAPHIC_KEY)}
    if code and int(code[1]) < _USER_DEFINED and wkt[:5] in kinds:
        model, key = kinds[wkt[:5]]
        section["keys"] = _keys(point, (_MODEL_KEY, 0, 1, model), (key, 0, 1, int(code[1])))
        if not re.search(r"TOWGS84|EXTENSION", wkt):
            return section
    elif len((citation := f"ESRI PE String = {wkt}|").encode(errors="replace")) <= _LONGEST_CITATION:
        size = len(citation.encode(errors="replace"))
        section["keys"] = _keys(
            point, (_MODEL_KEY, 0, 1, _USER_DEFINED), (_CITATION_KEY, _ASCII_TAG, size, 0)
        )
        section["ascii"] = citation
    pam = _pam(section)
    ElementTree.SubElement(pam, "SRS").text = wkt
    return section | {"pam": ElementTree.tostring(pam, "unicode")}


def for_view(section: Metadata, x: float, y: float, step: int, components: tuple[int, ...]) -> Metadata:
    """The section `geotiff` for a grid whose pixel (i, j) is centred on (x + step * i, y + step * j)."""
    section = dict(section)
    left, top = (x, y) if is_point(section) else (x + (1 - step) / 2, y + (1 - step) / 2)
    points = list(section.get("tiepoints", ()))
    if "pixel_scale" in section:
        across, down, *vertical = section["pixel_scale"]
        down = abs(down)  # GDAL takes a negative scale for a mistake, and draws north up.
        section["pixel_scale"] = [across * step, down * step, *vertical]
    if len(points) == 6 and "pixel_scale" in section:
        # Many readers assume that a lone tie point is at the origin.
        i, j, k, east, north, up = points
        section["tiepoints"] = [0.0, 0.0, k, east + (left - i) * across, north - (top - j) * down, up]
    elif points:
        points[0::6] = [(i - left) / step for i in points[0::6]]
        points[1::6] = [(j - top) / step for j in points[1::6]]
        section["tiepoints"] = points
    if "transformation" in section:
        rows = [section["transformation"][at : at + 4] for at in range(0, 16, 4)]
        section["transformation"] = [
            term for a, b, c, d in rows for term in (a * step, b * step, c, d + a * left + b * top)
        ]
    if "rpc" in section:  # Rational polynomials count from the first pixel's centre.
        rpc = section["rpc"] = list(section["rpc"])
        rpc[_RPC_LINE_OFFSET] = (rpc[_RPC_LINE_OFFSET] - y) / step
        rpc[_RPC_SAMPLE_OFFSET] = (rpc[_RPC_SAMPLE_OFFSET] - x) / step
        rpc[_RPC_LINE_SCALE] /= step
        rpc[_RPC_SAMPLE_SCALE] /= step
    if "gdal" in section:
        section["gdal"] = _gdal_items(section["gdal"], components)
    if "pam" in section:
        section["pam"] = _pam_of_bands(_pam(section), components)
    return section


def _pam_of_bands(pam: ElementTree.Element, components: tuple[int, ...]) -> str:
    """What GDAL's sidecar says about the chosen bands. The rest may name pixels of the old grid."""
    kept = ElementTree.Element("PAMDataset")
    for element in pam:
        places = [place for place, band in enumerate(components, 1) if element.get("band") == str(band + 1)]
        if places:
            element.set("band", str(places[0]))
            kept.append(element)
        elif element.tag != "PAMRasterBand":
            warnings.warn(
                f"left out the {element.tag} of GDAL's sidecar, which may be wrong for this view",
                stacklevel=2,
            )
    return ElementTree.tostring(kept, "unicode")


def _gdal_items(xml: str, components: tuple[int, ...]) -> str:
    """GDAL's items without the statistics of the old picture, and with its bands renumbered."""

    def rewrite(item: re.Match[str]) -> str:
        band = re.search(r'sample="(\d{1,9})"', item[0])
        if 'name="STATISTICS_' in item[0]:
            return ""
        if band is None:
            return item[0]
        places = (place for place, component in enumerate(components) if component == int(band[1]))
        return "".join(item[0].replace(band[0], f'sample="{place}"') for place in places)

    return _ITEM.sub(rewrite, xml)
