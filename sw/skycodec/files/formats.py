"""The formats by name: how to tell them by content when reading, and by suffix when writing.

Each name is a module here with `pages(source)` and, if it can be written, a `Sink`.
"""

import importlib
import re
from types import ModuleType

SUFFIXES = {
    ".tif": "tiff",
    ".tiff": "tiff",
    ".png": "png",
    ".pgm": "pnm",
    ".ppm": "pnm",
    ".pnm": "pnm",
    ".npy": "npy",
    ".fits": "fits",
    ".fit": "fits",
    ".fts": "fits",
    ".raw": "raw",
    ".bin": "raw",
    **dict.fromkeys((".img", ".bsq", ".bil", ".bip", ".dat", ".hdr"), "envi"),
}
WRITE_FORMATS = tuple(dict.fromkeys(SUFFIXES.values()))
#: The formats whose samples begin at the first byte, so that their content cannot be recognised.
HEADERLESS = ("raw", "envi")
#: Files that are read with the picture that they are named after. A mask is TIFF inside, and yet no picture.
READ_SIDECARS = (
    ".msk",
    ".aux.xml",
    ".hdr",
    ".prj",
    ".rpb",
    "_rpc.txt",
    ".wld",
    ".tfw",
    ".tifw",
    ".pgw",
    ".jgw",
    ".j2w",
)
#: With overviews, which are left out.
SIDECARS = (*READ_SIDECARS, ".ovr", ".rrd", ".aux")
#: What messages call each format.
NAMES = {
    "tiff": "TIFF",
    "png": "PNG",
    "pnm": "PGM/PPM",
    "npy": "NPY",
    "fits": "FITS",
    "jpeg": "JPEG",
    "jpeg2000": "JPEG 2000",
    "envi": "ENVI",
    "ser": "SER",
    "flir_sequence": "FLIR FFF or SEQ",
    "camera": "camera raw",
}
BAYER_PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")
#: The format's version, from 100 to 199, follows the creator's name in either byte order.
FLIR_SIGNATURE = rb"FFF\0.{16}(\0\0\0[\x64-\xc7]|[\x64-\xc7]\0\0\0)"
HEAD_BYTES = 32

# The first match wins: CR2 and IIQ begin as TIFF does.
_SIGNATURES = {
    "camera": rb"II\*\0.{4}CR|.{8}IIII.waR|IIR[OS]|MMOR|IIU\0|FUJIFILM|.{4}ftypcrx|.{6}HEAPCCDR|\0MRM",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "jpeg2000": rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
    "envi": rb"(?i)(\xef\xbb\xbf)?\s*ENVI[\s;]|\xff\xfeE\0N\0V\0I\0|\xfe\xff\0E\0N\0V\0I",
    "ser": rb"LUCAM-RECORDER",
    "flir_sequence": FLIR_SIGNATURE,
    "npy": rb"\x93NUMPY",
    "fits": rb"SIMPLE  =",
    "pnm": rb"P[56][\s#]|(\xef\xbb\xbf)?\s*P[23][\s#]|\xff\xfeP\0[23]\0|\xfe\xff\0P\0[23]",
}


def identify(head: bytes) -> str | None:
    """The format of a file that begins with these bytes."""
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, head, re.DOTALL)), None)


def module(name: str) -> ModuleType:
    """The module that handles a format."""
    return importlib.import_module(f"{__package__}.{name}")
