"""A FITS header's world coordinates under a change of the pixel grid."""

import re
import warnings

from skycodec_model.errors import Error

from . import bayer
from .fits_header import Header
from .page import Metadata

#: Keywords that name pixels of the old grid, and that nothing here corrects.
_STALE = re.compile(r"(DATA|BIAS|TRIM|CCD|AMP|DET)SEC|DATAM(IN|AX)")
_MOSAIC = re.compile(r"BAYERPAT|[XY]BAYROFF")
#: Plate solutions and distortion tables, which cannot be corrected.
_UNCORRECTABLE = re.compile(r"CNPIX\d|AMD[XY]\d+|PPO\d|PLT(RA|DEC).*|(CPDIS|CPERR|D2IM|DP\d).*")
_THIRD_AXIS = re.compile(r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT)3[A-Z]?|(CD|PC)(3_\d|\d_3)[A-Z]?")

#: For each FITS axis, where the new first pixel lies, counting old pixels from 0, and the step to the next.
Axes = dict[int, tuple[float, int]]


def for_view(
    section: Metadata,
    x: float,
    y: float,
    step: int,
    components: tuple[int, ...] | None,
    *,
    cells: bool = False,
) -> Metadata:
    """The section `fits` for a grid whose pixel (i, j) is centred on (x + step * i, y + step * j).

    With `cells`, the view is made of whole Bayer cells, and so keeps its pattern at any step.
    """
    section = dict(section)
    axes: Axes = {1: (x, step)} if section.get("line") else {1: (x, step), 2: (y, step)}
    header = Header(section.get("cards", ()))
    header.remove(_STALE)
    lost = header.remove(_UNCORRECTABLE)
    pattern = bayer.pattern_of(header.get("BAYERPAT"))
    if pattern and step == 1 and not cells:
        header["BAYERPAT"] = "".join(bayer.shifted(pattern, int(x), int(y)))
    elif not cells:
        header.remove(_MOSAIC)
    try:
        if components is not None:
            stride = components[1] - components[0] if len(components) > 1 else 1
            even = components == tuple(components[0] + stride * n for n in range(len(components)))
            if even and stride and "axes" not in section:
                axes[3] = components[0], stride
            else:
                lost += header.remove(_THIRD_AXIS)
            section.pop("axes", None)
        systems = {
            match[2] for key in header if (match := re.fullmatch(r"(CTYPE|CRPIX|CRVAL)\d([A-Z]?)", key))
        }
        for system in sorted(systems):
            _linear(header, axes, system)
        _sip(header, step)
        _physical(header, axes)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise Error(f"the FITS header's coordinates are malformed: {error}") from error
    for key in ("XPIXSZ", "YPIXSZ"):  # Plate solvers take the scale from the size of a pixel.
        if type(header.get(key)) in (int, float):
            _multiply(header, key, step)
    section["cards"] = header.lines
    if lost:
        warnings.warn(
            f"FITS keywords that would be wrong for this view were left out: {', '.join(lost)}", stacklevel=2
        )
    return section


def _multiply(header: Header, key: str, factor: float, default: float = 0) -> None:
    if factor != 1:
        header[key] = float(header.get(key, default)) * factor


def _linear(header: Header, axes: Axes, system: str) -> None:
    """Correct one coordinate system, whose keywords end in the letter `system`."""
    terms = [match for key in header if (match := re.fullmatch(rf"(CD|PC)(\d)_(\d){system}", key))]
    steps = {axis: step for axis, (_, step) in axes.items()}
    for axis, (origin, step) in axes.items():
        if axis == 3 and not any(f"{name}3{system}" in header for name in ("CTYPE", "CRPIX", "CRVAL")):
            continue
        key = f"CRPIX{axis}{system}"
        header[key] = (float(header.get(key, 0)) - 1 - origin) / step + 1
        if f"CDELT{axis}{system}" in header or not any(term[1] == "CD" for term in terms):
            _multiply(header, f"CDELT{axis}{system}", step, default=1)
    for term in terms:
        world, pixel = steps.get(int(term[2]), 1), steps.get(int(term[3]), 1)
        _multiply(header, term[0], pixel if term[1] == "CD" else pixel / world)


def _sip(header: Header, step: int) -> None:
    """Correct the distortion polynomials, which map pixel offsets to pixel offsets."""
    for key in list(header):
        if term := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", key):
            _multiply(header, key, float(step) ** (int(term[1]) + int(term[2]) - 1))
        elif key in ("A_DMAX", "B_DMAX"):
            _multiply(header, key, 1 / step)


def _physical(header: Header, axes: Axes) -> None:
    """Correct IRAF's mapping from detector pixels to image pixels."""
    if not any(re.fullmatch(r"LTV\d|LTM\d_\d", key) for key in header):
        return
    for axis in sorted(axes.keys() & {1, 2}):
        origin, step = axes[axis]
        header[f"LTV{axis}"] = (float(header.get(f"LTV{axis}", 0)) - 1 - origin) / step + 1
        for other in (1, 2):
            _multiply(header, f"LTM{axis}_{other}", 1 / step, default=axis == other)
