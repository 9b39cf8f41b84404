"""The fields of an ENVI header as metadata, and back.

They go where GDAL puts them in a GeoTIFF. So a TIFF keeps them too, and they follow `region` and `components`.
"""

import math
import re
from collections.abc import Callable

from skycodec_model.errors import Error

from . import geotiff
from .envi_header import Fields, braced, members, number, scalar, unbraced
from .geotiff import Item
from .page import Metadata

Drop = Callable[[str], None]

_DOMAIN = "ENVI"
#: Lists with a member for each band, and the role of each in GDAL. Their items are named by role, if they have one.
_BAND_LISTS = {
    "band names": "description",
    "data gain values": "scale",
    "data offset values": "offset",
    **dict.fromkeys(("wavelength", "fwhm", "bbl", "solar irradiance"), ""),
    **dict.fromkeys(("data reflectance gain values", "data reflectance offset values"), ""),
}
_NEUTRAL = {"data gain values": "1", "data offset values": "0"}
_THEMATIC = Item("LAYER_TYPE", "thematic", 0)
_CLASSIFICATION = "ENVI Classification"
_RPC_TERMS, _RPC_ERRORS = 90, [-1.0, -1.0]
_WGS84, _UTM_NORTH, _UTM_SOUTH, _UTM_ZONES = 4326, 32600, 32700, range(1, 61)
_MODEL_KEY, _GEOGRAPHIC_KEY, _PROJECTED_KEY = 1024, 2048, 3072
_PROJECTED, _GEOGRAPHIC = 1, 2


def _epsg_keys(code: int) -> list[int]:
    model, key = (_GEOGRAPHIC, _GEOGRAPHIC_KEY) if code == _WGS84 else (_PROJECTED, _PROJECTED_KEY)
    return [1, 1, 0, 2, _MODEL_KEY, 0, 1, model, key, 0, 1, code]


def _projections() -> dict[int, list[str]]:
    """The coordinate systems that `map info` can name without more help, by EPSG code."""
    halves = {_UTM_NORTH: "North", _UTM_SOUTH: "South"}
    zones = {
        base + zone: ["UTM", str(zone), half, "WGS-84"]
        for base, half in halves.items()
        for zone in _UTM_ZONES
    }
    return {_WGS84: ["Geographic Lat/Lon", "WGS-84"], **zones}


def _epsg_code(projection: list[str]) -> int | None:
    words = [word.lower() for word in projection if not re.fullmatch(r"(?i)units *= *(meters|degrees)", word)]
    return next((code for code, known in _projections().items() if words == [w.lower() for w in known]), None)


def _read_map(value: str) -> tuple[list[float], list[str]]:
    """GDAL's geotransform, and the words that name the projection."""
    words = members(value)
    if len(words) < 7:
        raise Error(f"the header's 'map info' has {len(words)} members, not 7 or more")
    column, row, east, north, across, down = (number("map info", word) for word in words[1:7])
    turns = [word for word in words if re.match(r"(?i)rotation *=", word)]
    degrees = number("map info", turns[0].partition("=")[2]) if turns else 0
    # The tie point counts from 1 at the corner of the first pixel. GDAL writes south-up grids as half a turn.
    x, y = east - (column - 1) * across, north + (row - 1) * down
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    terms = [x, across * cos, across * sin, y, down * sin, -down * cos]
    projection = [words[0], *(word for word in words[7:] if word not in turns)]
    return [x, across, 0, y, 0, down] if abs(degrees) == 180 else terms, projection


def _read_georeferencing(fields: Fields, drop: Drop) -> Metadata:
    """Takes its fields out, but for the words of `map info` that nothing else stands for."""
    section: Metadata = {}
    if "map info" in fields:
        terms, projection = _read_map(fields.pop("map info"))
        section = geotiff.with_transform(section, terms)
        if code := _epsg_code(projection):
            section["keys"] = _epsg_keys(code)
            fields.pop("coordinate system string", None)
        else:
            fields["projection"] = braced(projection)
    if wkt := unbraced(fields.pop("coordinate system string", "")):
        section = geotiff.with_wkt(section, wkt)
    if points := [number("geo points", word) for word in members(fields.pop("geo points", ""))]:
        if len(points) % 4 or geotiff.transform(section):
            drop("its geo points")
        else:
            rows = (points[at : at + 4] for at in range(0, len(points), 4))
            section["tiepoints"] = [
                term for i, j, lat, lon in rows for term in (i - 1, j - 1, 0, lon, lat, 0)
            ]
    if rpc := [number("rpc info", word) for word in members(fields.pop("rpc info", ""))]:
        if len(rpc) < _RPC_TERMS or any(rpc[_RPC_TERMS : _RPC_TERMS + 2]):
            drop("its rpc info, which is incomplete or that of a larger picture")
        else:
            section["rpc"] = _RPC_ERRORS + rpc[:_RPC_TERMS]
    for key in ("x start", "y start"):
        if scalar(fields.pop(key, "1")) not in ("0", "1"):
            drop(f"its {key}")
    return section


def _read_palette(value: str) -> Metadata:
    levels = [int(number("class lookup", word)) for word in members(value)]
    if not levels or len(levels) % 3 or not 0 <= min(levels) <= max(levels) <= 255:
        raise Error("the header's 'class lookup' is not a list of red, green and blue from 0 to 255")
    return {"photometric": "palette", "colormap": [257 * level for k in range(3) for level in levels[k::3]]}


def read(fields: Fields, bands: int, drop: Drop) -> Metadata:
    """The metadata in the fields that are left once the layout of the samples has been taken out."""
    fields = dict(fields)
    metadata: Metadata = {"tiff": {}}
    section, items = _read_georeferencing(fields, drop), []
    if nodata := scalar(fields.pop("data ignore value", "")):
        named = nodata.lower().lstrip("+-") in ("nan", "inf")
        metadata["nodata"] = nodata.lower() if named else repr(number("data ignore value", nodata))
        metadata["nodata"] = metadata["nodata"].removesuffix(".0")
    if fields.pop("file type", "").lower() == _CLASSIFICATION.lower():
        items.append(_THEMATIC)
    if bands == 1 and "class lookup" in fields:
        metadata["tiff"] = _read_palette(fields.pop("class lookup"))
    # GDAL fills these in when it has nothing to say.
    if members(fields.get("band names", "")) == [f"Band {band + 1}" for band in range(bands)]:
        del fields["band names"]
    if members(fields.get("default bands", "")) == ["1"]:
        del fields["default bands"]
    for key, value in fields.items():
        name = key.replace(" ", "_")
        if key in _BAND_LISTS and len(values := members(value)) == bands:
            role = _BAND_LISTS[key]
            items += [Item(role.upper() or name, member, band, role) for band, member in enumerate(values)]
        elif key == "default bands":
            items += [
                Item(f"default_band_{place}", "1", int(number(key, band)) - 1, domain=_DOMAIN)
                for place, band in enumerate(members(value))
            ]
        else:
            items.append(Item(name, value, domain="" if key == "wavelength units" else _DOMAIN))
    if items:
        section["gdal"] = geotiff.with_items("", items)
    return {key: value for key, value in {**metadata, "geotiff": section}.items() if value}


def _write_map(terms: list[float], projection: list[str]) -> str | None:
    """None for a grid that is sheared."""
    x, xi, xj, y, yi, yj = terms
    across, down, degrees = math.hypot(xi, xj), math.hypot(yi, yj), math.degrees(math.atan2(xj, xi))
    if xj == yi == 0 and xi > 0 and yj > 0:
        degrees = 180
    value = braced([projection[0], *map(repr, (1, 1, x, y, across, down)), *projection[1:]])
    if degrees:
        value = f"{value[:-1]}, rotation={degrees!r}}}"
    pairs = zip(_read_map(value)[0], terms, strict=True)
    return value if all(math.isclose(a, b, abs_tol=1e-9 * min(across, down)) for a, b in pairs) else None


def _write_georeferencing(section: Metadata, projection: list[str], drop: Drop) -> Fields:
    fields: Fields = {}
    keys = section.get("keys", [])
    codes = {keys[at]: keys[at + 3] for at in range(4, len(keys) - 3, 4)}
    model = codes.get(_MODEL_KEY)
    named = _projections().get(codes.get(_GEOGRAPHIC_KEY if model == _GEOGRAPHIC else _PROJECTED_KEY, 0))
    if "wkt" in section:
        fields["coordinate system string"] = "{" + re.sub(r"[{}]", "", section["wkt"]) + "}"
    elif model and not named:
        drop("a coordinate system other than WGS 84 and its UTM zones")
    if terms := geotiff.transform(section):
        if value := _write_map(terms, named or projection or ["Arbitrary"]):
            fields["map info"] = value
        else:
            drop("a sheared grid")
    elif points := section.get("tiepoints"):
        if model == _PROJECTED:
            drop("control points in projected coordinates")
        else:
            first = 1 + 0.5 * geotiff.is_point(section)
            rows = (points[at : at + 6] for at in range(0, len(points), 6))
            fields["geo points"] = braced(
                [t for i, j, _, x, y, _ in rows for t in (i + first, j + first, y, x)]
            )
    if "rpc" in section:
        fields["rpc info"] = braced([*section["rpc"][len(_RPC_ERRORS) :], 0, 0, 1])
    return fields


def _one_field(value: str) -> str:
    """A value that cannot end early and pass its rest off as further fields."""
    inside = re.sub(r"[{}]", "", value)
    return f"{{{inside}}}" if value.startswith("{") else " ".join(inside.split())


def write(metadata: Metadata, bands: int, drop: Drop) -> Fields:
    """The fields that hold the metadata."""
    section, fields = metadata.get("geotiff", {}), Fields()
    lists: dict[str, dict[int, str]] = {}
    defaults, others = {}, set()
    roles = {role: key for key, role in _BAND_LISTS.items() if role}
    for item in geotiff.items(section.get("gdal", "")):
        key = roles.get(item.role) or " ".join(re.sub(r"[_=;{}]", " ", item.name).lower().split())
        if item[:2] == _THEMATIC[:2]:
            fields["file type"] = _CLASSIFICATION
        elif item.sample is not None and key in _BAND_LISTS:
            lists.setdefault(key, {})[item.sample] = item.value
        elif item.sample is not None and key.startswith("default band "):
            defaults[key] = item.sample + 1
        elif key == "wavelength units" or (key and item.sample is None and item.domain == _DOMAIN):
            fields[key] = _one_field(item.value)
        elif not item.name.startswith(("STATISTICS_", "AREA_OR_POINT")):
            others.add(item.name)
    for key, values in lists.items():
        if len(values) == bands or key in _NEUTRAL or key == "band names":
            fields[key] = braced(
                [values.get(band, _NEUTRAL.get(key, f"Band {band + 1}")) for band in range(bands)]
            )
        else:
            others.add(key)
    if len(defaults) in (1, 3):
        fields["default bands"] = braced([band for _, band in sorted(defaults.items())])
    if "pam" in section:
        drop("what GDAL's sidecar said")
    if others:
        drop(f"GDAL's items {', '.join(sorted(others))}")
    fields |= _write_georeferencing(section, members(fields.pop("projection", "")), drop)
    if "nodata" in metadata:
        fields["data ignore value"] = _one_field(str(metadata["nodata"]))
    if colours := metadata.get("tiff", {}).get("colormap"):
        count = len(members(fields.get("class names", ""))) or len(colours) // 3
        rows = zip(*(colours[k * len(colours) // 3 :][:count] for k in range(3)), strict=False)
        lookup = [level // 257 for row in rows for level in row]
        fields |= {
            "file type": _CLASSIFICATION,
            "classes": str(len(lookup) // 3),
            "class lookup": braced(lookup),
        }
    return fields
