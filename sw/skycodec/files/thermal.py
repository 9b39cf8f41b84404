"""The section `thermal` under the names that ExifTool and GDAL give the constants of a radiometric JPEG.

Scripts that turn counts into temperatures ask for those names, so a decoded file offers them too: in XMP, and
for FLIR also in GDAL's metadata domain "FLIR".
"""

import base64
import re
from typing import Any
from xml.sax.saxutils import escape

from . import blobs
from .geotiff import Item
from .page import Metadata

GDAL_DOMAIN = "FLIR"
KELVIN = 273.15
#: The name of each key's value, or the names of its values.
_NAMES = {
    "planck": ("PlanckR1", "PlanckR2", "PlanckB", "PlanckF", "PlanckO"),
    "emissivity": "Emissivity",
    "distance": "ObjectDistance",
    "reflected": "ReflectedApparentTemperature",
    "air": "AtmosphericTemperature",
    "humidity": "RelativeHumidity",
    "window": ("IRWindowTemperature", "IRWindowTransmission"),
    "atmosphere": tuple(f"AtmosphericTrans{term}" for term in ("Alpha1", "Alpha2", "Beta1", "Beta2", "X")),
    "limits": tuple(
        f"CameraTemperature{limit}"
        for limit in (
            "RangeMax",
            "RangeMin",
            "MaxClip",
            "MinClip",
            "MaxWarn",
            "MinWarn",
            "MaxSaturated",
            "MinSaturated",
        )
    ),
    "counts": ("RawValueRangeMin", "RawValueRangeMax", "RawValueMedian", "RawValueRange"),
    "field_of_view": "FieldOfView",
    "focus": "FocusDistance",
    "focus_steps": "FocusStepCount",
    "frame_rate": "FrameRate",
    "camera": ("CameraModel", "CameraPartNumber", "CameraSerialNumber", "CameraSoftware"),
    "lens": ("LensModel", "LensPartNumber", "LensSerialNumber"),
    "filter": ("FilterModel", "FilterPartNumber", "FilterSerialNumber"),
}
_NAMESPACES = {"FLIR": "http://ns.flir.com/xmp/1.0/", "DJI": "http://www.dji.com/drone-dji/1.0/"}
_PREFIXES = {"FLIR": "FLIR", "DJI": "drone-dji"}
_SEGMENT_NAMES = {"4": "ThermalParams", "5": "ThermalCalibration"}
_RDF = '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"></rdf:RDF>'
_EMPTY_XMP = (
    '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>'
    f'<x:xmpmeta xmlns:x="adobe:ns:meta/">{_RDF}</x:xmpmeta><?xpacket end="w"?>'
)
_OPEN, _CLOSE = "<!--thermal-->", "<!--/thermal-->"


def _constants(section: Metadata) -> dict[str, Any]:
    """By name, with temperatures in degrees Celsius."""
    found: dict[str, Any] = {}
    for key, names in _NAMES.items():
        if key in section:
            values = (
                {names: section[key]}
                if isinstance(names, str)
                else dict(zip(names, section[key], strict=True))
            )
            found |= values
    found = {
        name: round(value - KELVIN, 5) if "Temperature" in name else value for name, value in found.items()
    }
    return {name: value for name, value in found.items() if value != ""}


def gdal_items(section: Metadata) -> list[Item]:
    """FLIR's constants, in the units in which GDAL reports them."""

    def text(name: str, value: Any) -> str:
        if name == "RelativeHumidity":  # Some cameras store a percentage.
            return f"{value if value > 2 else 100 * value:f} %"
        units = {"ObjectDistance": "m", "FocusDistance": "m", "FieldOfView": "deg"}
        unit = "C" if "Temperature" in name else units.get(name)
        return f"{value:f} {unit}" if unit else str(value)

    constants = _constants(section) if section.get("maker") == "FLIR" else {}
    return [Item(name, text(name, value), domain=GDAL_DOMAIN) for name, value in constants.items()]


def with_xmp(xmp: str, section: Metadata) -> str:
    """An XMP packet, which may be empty, with the constants added."""
    maker = section.get("maker")
    properties = _constants(section) | section.get("constants", {})
    for number, blob in section.get("segments", {}).items():
        properties[_SEGMENT_NAMES.get(number, f"ThermalAPP{number}")] = base64.b64encode(
            blobs.unpack(blob)
        ).decode()
    if maker not in _NAMESPACES or not properties:
        return xmp
    prefix = _PREFIXES[maker]
    elements = (
        f"<{prefix}:{name}>{escape(str(value))}</{prefix}:{name}>" for name, value in properties.items()
    )
    # Every description of a packet must be about the same thing.
    about = re.search(r"""rdf:about=("[^"]*"|'[^']*')""", xmp)
    opening = (
        f"""<rdf:Description rdf:about={about[1] if about else '""'} xmlns:{prefix}="{_NAMESPACES[maker]}">"""
    )
    before, end, after = (without_xmp(xmp) or _EMPTY_XMP).rpartition("</rdf:RDF>")
    return (
        f"{before}{_OPEN}{opening}{''.join(elements)}</rdf:Description>{_CLOSE}{end}{after}" if end else xmp
    )


def without_xmp(xmp: str) -> str:
    """The inverse of `with_xmp`."""
    before, _, rest = xmp.partition(_OPEN)
    xmp = before + rest.partition(_CLOSE)[2]
    return "" if xmp == _EMPTY_XMP else xmp
