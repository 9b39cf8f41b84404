"""GeoTIFF georeferencing under a change of the pixel grid."""

import re

from .page import Metadata

_RASTER_TYPE_KEY, _PIXEL_IS_POINT = 1025, 2
_RPC_LINE_OFFSET, _RPC_SAMPLE_OFFSET, _RPC_LINE_SCALE, _RPC_SAMPLE_SCALE = 2, 3, 7, 8


def for_view(section: Metadata, x: float, y: float, step: int, components: tuple[int, ...]) -> Metadata:
    """The section `geotiff` for a grid whose pixel (i, j) is centred on (x + step * i, y + step * j)."""
    section, keys = dict(section), section.get("keys", [])
    is_point = [_RASTER_TYPE_KEY, 0, 1, _PIXEL_IS_POINT] in (
        keys[at : at + 4] for at in range(4, len(keys), 4)
    )
    # Raster coordinates begin at the first pixel's corner, or with PixelIsPoint at its centre.
    left, top = (x, y) if is_point else (x + (1 - step) / 2, y + (1 - step) / 2)
    points = list(section.get("tiepoints", ()))
    if "pixel_scale" in section:
        across, down, *vertical = section["pixel_scale"]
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
    return section


def _gdal_items(xml: str, components: tuple[int, ...]) -> str:
    """GDAL's items without the statistics of the old picture, and with its bands renumbered."""

    def rewrite(item: re.Match[str]) -> str:
        band = re.search(r'sample="(\d{1,3})"', item[0])
        if 'name="STATISTICS_' in item[0]:
            return ""
        if band is None:
            return item[0]
        places = (place for place, component in enumerate(components) if component == int(band[1]))
        return "".join(item[0].replace(band[0], f'sample="{place}"') for place in places)

    return re.sub(r"<Item\b[^<>]*>[^<]*</Item>\s*", rewrite, xml)
