"""Why a file cannot be read: what it is instead, and what to do about it."""

import re
from pathlib import Path

from . import formats
from .sidecars import beside

HEAD_BYTES = 1024
_GDAL = "convert it with gdal_translate, to TIFF or ENVI"
_ARRAY = "read its array in Python and pass that to skycodec.encode, or convert it with gdal_translate"
_UNPACK, _CONVERT = "unpack it first", "convert it to TIFF or PNG"
_VIDEO = "let ffmpeg write its frames as PGM or PPM, and pipe them in"
#: A file's first bytes, what it is, and the advice. The first match wins.
_KNOWN = (
    (rb"NITF0|NSIF0", "NITF", _GDAL),
    (rb"\s*Object\s*=\s*IsisCube", "an ISIS cube", _GDAL),
    (rb"\s*(PDS_VERSION_ID|ODL_VERSION_ID|CCSD3ZF|NJPL1I)", "PDS", _GDAL),
    (rb"LBLSIZE *=", "VICAR", _GDAL),
    (rb"EHFA_HEADER_TAG|ERDAS_IMG_EXTERNAL", "ERDAS Imagine", _GDAL),
    (rb"PCIDSK  ", "PCIDSK", _GDAL),
    (rb"msid", "MrSID", _GDAL),
    (rb"SQLite format 3\0", "GeoPackage or another SQLite database", _GDAL),
    (rb"(.{0,80})GRIB...[\x01\x02]", "GRIB", _GDAL),
    (rb"(VOL.{77})?(HDR.{77})?UHL1", "DTED", _GDAL),
    (rb"(?i:\s*ncols\s+\d)", "an ESRI ASCII grid", _GDAL),
    (rb".{0,200}<VRTDataset", "a GDAL virtual raster", _GDAL),
    (rb".{0,600}<Product_Observational", "a PDS4 label", _GDAL),
    (rb"(.{512})?\x89HDF\r\n\x1a\n", "HDF5 or netCDF-4", _ARRAY),
    (rb"\x0e\x03\x13\x01", "HDF4", _ARRAY),
    (rb"CDF[\x01\x02\x05]", "netCDF", _ARRAY),
    (rb"MATLAB \d", "a MATLAB file", "save its array as TIFF or NPY"),
    (rb"#ASDF ", "ASDF", "save its array as FITS or NPY"),
    (rb"XISF0100", "XISF", "save it as FITS or TIFF"),
    (rb".{128}DICM", "DICOM", _CONVERT),
    (rb"v/1\x01", "OpenEXR", _CONVERT),
    (rb"#\?(RADIANCE|RGBE)", "Radiance HDR", _CONVERT),
    (rb"P[147fF]\s+[0-9A-Z#]", "PBM, PAM or PFM", _CONVERT),
    (rb"GIF8[79]a", "GIF", _CONVERT),
    (rb"BM.{4}\0{4}.{4}[\x0c\x28\x38\x40\x6c\x7c]\0{3}", "BMP", _CONVERT),
    (rb"RIFF.{4}WEBP", "WebP", _CONVERT),
    (rb"\0\0\0\x0cJXL \r\n", "JPEG XL", _CONVERT),
    (rb"8BPS\0[\x01\x02]", "a Photoshop file", _CONVERT),
    (rb".{4}ftyp(hei|hev|mif1|avi)", "HEIF or AVIF", _CONVERT),
    (rb".{4}ftyp|RIFF.{4}AVI |\x1a\x45\xdf\xa3", "a video", _VIDEO),
    (rb"AFF\0", "an older FLIR recording (AFF)", "export it from FLIR's software as .seq or TIFF"),
    (rb"FPF Public Image", "FLIR's FPF", "export it from FLIR's software as .fff or TIFF"),
    (rb"PK\x03\x04", "a ZIP archive or NPZ", _UNPACK),
    (rb"\x1f\x8b\x08|BZh[1-9]1AY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|7z\xbc\xaf|.{257}ustar", "an archive", _UNPACK),
    (rb"%PDF-", "a PDF document", "extract its pictures first"),
    (rb"\xd3\x4b\x01.{3}\0\0|\xb6\x01.{3}\0\0.\0{8}", "a skycodec stream", "decode reads it"),
)
#: Files that describe the samples beside them, in ways that a raw layout may not be able to say.
_LABELS = (".hdr", ".lbl", ".ers", ".rsc", ".vrt")


def cause(head: bytes, path: Path | None) -> str:
    """The refusal of a file that begins with these bytes. A raw layout is advised only if it could be right."""
    for pattern, name, advice in _KNOWN:
        if re.match(pattern, head, re.DOTALL):
            return f"it is {name}, which is not among the formats read: {advice}"
    if path and (label := beside(path, *_LABELS) or beside(path, *_LABELS, added=True)):
        return f"{label.name} lies beside it, but is not an ENVI header that describes it: {_GDAL}"
    known = ", ".join(formats.NAMES.values())
    if b"\n" in head and re.fullmatch(rb"(\xef\xbb\xbf)?[ -~\t\r\n]+", head):
        return f"it is text, and not one of {known}"
    return (
        f"it begins with {head[:8]!r}, which is not one of {known}. "
        "For headerless samples, give their layout with raw="
    )
