"""The shape of metadata. It comes back from streams, so nothing is used before it has passed here."""

import math
import re
import reprlib
from collections.abc import Callable, Container
from typing import Any

from skycodec_model.errors import Error

from .page import Metadata

Rule = Callable[[Any], bool]


def _text(value: Any) -> bool:
    """Text that can be written. The surrogates U+DC80 to U+DCFF stand for bytes that were not UTF-8."""
    return isinstance(value, str) and not re.search(r"[\ud800-\udc7f\udd00-\udfff]", value)


def _real(value: Any) -> bool:
    return abs(value) < 2**64 if type(value) is int else isinstance(value, float) and math.isfinite(value)


def _whole(low: int, high: int) -> Rule:
    return lambda value: type(value) is int and low <= value <= high


def _one_of(*choices: object) -> Rule:
    return lambda value: value in choices


def _list(item: Rule, lengths: Container[int] = range(2**24)) -> Rule:
    return lambda value: isinstance(value, list) and len(value) in lengths and all(map(item, value))


def _row(*items: Rule) -> Rule:
    def rule(value: Any) -> bool:
        if not isinstance(value, list) or len(value) != len(items):
            return False
        return all(item(member) for item, member in zip(items, value, strict=True))

    return rule


def _matching(pattern: str) -> Rule:
    return lambda value: isinstance(value, str) and re.fullmatch(pattern, value) is not None


def _named(name: Rule, item: Rule) -> Rule:
    return lambda value: isinstance(value, dict) and all(map(name, value)) and all(map(item, value.values()))


def _tag(value: Any) -> bool:
    """A type, text or numbers, and for a maker note the offset that it had."""
    kind, content = _whole(1, 12), lambda content: _text(content) or _list(_real)(content)
    return _row(kind, content)(value) or _row(kind, content, _whole(0, 2**64))(value)


def _non_zero(value: Any) -> bool:
    return _real(value) and value != 0


def _dots(value: Any) -> bool:
    return _real(value) and 0 < value < 2**32


_short, _size = _whole(0, 65535), _whole(1, 2**40)
_cards = _list(_matching(r"[ -~]{0,80}"))
_hdus = _list(_row(_cards, _text))
_tags = _named(lambda code: _matching("0|[1-9][0-9]{0,4}")(code) and int(code) < 2**16, _tag)
_hole_value = _matching(r"(?i)[-+]?(nan|inf|[0-9]+(\.[0-9]*)?(e[-+]?[0-9]+)?)")

_SCHEMA: dict[str, Any] = {
    "maxval": _whole(1, 65535),
    "nodata": lambda value: _text(value) or _real(value),
    "tiff": {
        **dict.fromkeys(("description", "make", "model", "datetime", "artist", "copyright", "xmp"), _text),
        "photometric": _one_of(
            "miniswhite", "minisblack", "rgb", "palette", "separated", "ycbcr", "cielab", "icclab", "itulab"
        ),
        **dict.fromkeys(("tags", "exif", "gps", "interoperability"), _tags),
        **dict.fromkeys(("text", "chunks"), _named(_text, _text)),
        "stack": {"text": _text, "frames": _size, "shape": _list(_size, (2, 3))},
        "colormap": _list(_short, range(3, 3 * 65536 + 1, 3)),
        "extra_samples": _list(_whole(0, 2)),
        "mask": _text,
        "classes": _one_of(True),
        "max_sample": _short,
        "orientation": _whole(1, 8),
        "resolution": _row(_dots, _dots, _whole(1, 3)),
    },
    "geotiff": {
        "pixel_scale": _list(_real, (2, 3)),
        "tiepoints": _list(_real, range(6, 2**24, 6)),
        "transformation": _list(_real, (16,)),
        "keys": _list(_short),
        "doubles": _list(_real),
        "ascii": _text,
        "gdal": _text,
        "rpc": _list(_real, (92,)),
        "wkt": _text,
        "pam": _text,
    },
    "fits": {
        "cards": _cards,
        "primary": _cards,
        "before": _hdus,
        "after": _hdus,
        "line": _one_of(True),
        "axes": _list(_size, range(9)),
        "plane": _whole(0, 2**40),
        "scaling": _row(_one_of(8, 16, 32, 64), _non_zero, _real),
    },
    "bayer": {
        "pattern": _list(_matching("[A-Z]{1,16}"), range(1, 17)),
        "black": _list(_real),
        "white": _real,
        "white_balance": _list(_real),
        "colour_matrix": _list(_real),
        "visible": _list(_whole(0, 2**32), (4,)),
        "planes": _row(_size, _size),
    },
    "thermal": {
        "maker": _text,
        "planck": _list(_real, (5,)),
        **dict.fromkeys(("emissivity", "distance", "reflected", "air", "humidity"), _real),
        **dict.fromkeys(("field_of_view", "focus", "focus_steps", "frame_rate"), _real),
        "window": _list(_real, (2,)),
        "atmosphere": _list(_real, (5,)),
        "limits": _list(_real, (8,)),
        "counts": _list(_real, (4,)),
        "camera": _list(_text, (4,)),
        **dict.fromkeys(("lens", "filter"), _list(_text, (3,))),
        "constants": _named(_matching("[A-Za-z][A-Za-z0-9]*"), _real),
        "segments": _named(_matching("[0-9]{1,2}"), _text),
    },
    "scale": {
        "factor": _non_zero,
        "offset": _real,
        "dtype": _one_of("float16", "float32", "float64"),
        "holes": _list(_row(_hole_value, _text), range(5)),
        "codes": _list(_row(_hole_value, _whole(0, 2**64 - 1)), range(5)),
    },
}


def checked(metadata: object) -> Metadata:
    """A copy, or Error if a known key has a malformed value. Other keys are the user's, and pass."""
    return _section({} if metadata is None else metadata, _SCHEMA, "metadata")


def _section(given: object, rules: dict[str, Any], path: str) -> Metadata:
    if not isinstance(given, dict):
        raise Error(f"{path} must be an object, not {reprlib.repr(given)}")
    kept = dict(given)
    for key, rule in rules.items():
        if key not in given:
            continue
        if isinstance(rule, dict):
            kept[key] = _section(given[key], rule, f"{path}.{key}")
        elif not rule(given[key]):
            raise Error(f"{path}.{key} is malformed: {reprlib.repr(given[key])}")
    return kept
