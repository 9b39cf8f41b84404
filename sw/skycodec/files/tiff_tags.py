"""The TIFF tags that are kept as metadata, in both directions."""

import json
import warnings
from typing import Any

import numpy as np

from skycodec_model.errors import Error

from . import bayer, exif, geotiff, ifd, thermal
from .exif import Drop
from .ifd import ASCII, BYTE, DOUBLE, SHORT, Directory, Entry
from .page import Metadata, Page
from .schema import checked

#: The keys of the section `geotiff`, with their tags and types.
_GEOTIFF = {
    "pixel_scale": (33550, DOUBLE),
    "tiepoints": (33922, DOUBLE),
    "transformation": (34264, DOUBLE),
    "keys": (34735, SHORT),
    "doubles": (34736, DOUBLE),
    "ascii": (34737, ASCII),
    "gdal": (42112, ASCII),
    "rpc": (50844, DOUBLE),
}
PHOTOMETRIC, _MAX_SAMPLE, _COLORMAP, _EXTRA_SAMPLES, NODATA = 262, 281, 320, 338, 42113
_YCBCR_SUBSAMPLING = 530
_PHOTOMETRICS = {
    "miniswhite": 0,
    "minisblack": 1,
    "rgb": 2,
    "palette": 3,
    "separated": 5,
    "ycbcr": 6,
    "cielab": 8,
    "icclab": 9,
    "itulab": 10,
}
DNG_VERSION = 50706
SENSOR_PHOTOMETRICS = (32803, 34892)
#: Bands that a photometric interpretation accounts for; the rest are extra samples.
_COLOURS = {"rgb": 3, "separated": 4, "ycbcr": 3, "cielab": 3, "icclab": 3, "itulab": 3}
JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
#: Their decoders, and those of JPEG, turn YCbCr into RGB.
_OTHER_IMAGE_COMPRESSIONS = (22610, 33003, 33004, 33005, 34712, 34934, 50001, 50002, 52546)
#: Sections that TIFF has too few tags for travel as JSON in the description, after this opening.
_OURS, _OUR_SECTIONS = '{"skycodec": ', ("bayer", "thermal")


def _usual_photometric(bands: int) -> str:
    return "rgb" if bands == 3 else "minisblack"


def _warn(what: str) -> None:
    warnings.warn(f"left out {what}", stacklevel=2)


def read(page: Any, directory: Directory | None = None, drop: Drop = _warn) -> Metadata:
    """The metadata of a tifffile page, whose `directory` may have been read already; empty for a plain picture."""
    if directory is None:
        directory = ifd.Reader(page.parent.filehandle).directory(page.offset)
    directory = _without_stale(page, directory)
    tags = exif.section(directory, drop) | _appearance(page, drop)
    metadata: Metadata = {"tiff": tags, "geotiff": {}}
    for key, (code, kind) in _GEOTIFF.items():
        if code in directory and (
            value := directory[code].text if kind == ASCII else directory[code].numbers
        ):
            try:
                metadata["geotiff"] |= checked({"geotiff": {key: value}})["geotiff"]
            except Error as error:
                drop(f"TIFF tag {code}: {error}")
    if NODATA in directory:
        metadata["nodata"] = directory[NODATA].text.strip()
    tags.pop("description", None)
    if page.description.startswith(_OURS):
        _read_ours(json.loads(page.description)["skycodec"], metadata)
    elif page.is_imagej and "\nunit=" in page.description and (dots := exif.resolution(directory)):
        tags["resolution"] = dots  # Here even 1 is a calibration.
    elif page.description and not (page.is_shaped or page.is_imagej or page.is_ome):  # Those are `stack`.
        tags["description"] = page.description
    if "bayer" not in metadata and page.samplesperpixel == 1 and (mosaic := bayer.from_tags(directory)):
        metadata["bayer"] = mosaic
    metadata = checked(metadata)
    if exif.ACTIVE_AREA not in directory:  # Tags that only repeat the section `bayer` are written from there.
        for code, entry in bayer.to_tags(
            metadata.get("bayer", {}), page.samplesperpixel, Directory()
        ).items():
            if code in directory and directory[code].numbers == entry.numbers:
                metadata["tiff"].get("tags", {}).pop(str(code), None)
    metadata["tiff"] = {key: value for key, value in metadata["tiff"].items() if value != {}}
    return {section: value for section, value in metadata.items() if value}


def _without_stale(page: Any, directory: Directory) -> Directory:
    """The directory, true of the samples as they are decoded and of a little-endian file."""
    kept = Directory(directory)
    kept.nested = directory.nested
    if _photometric(page) != "ycbcr":
        for code in exif.YCBCR_CONVERSION:
            kept.pop(code, None)
    if _photometric(page) == "miniswhite":
        kept.pop(_MAX_SAMPLE, None)
    if page.parent.byteorder == ">" and all(code in kept for code in exif.IMAGEJ_TAGS):
        import tifffile

        fields = page.tags.valueof(max(exif.IMAGEJ_TAGS))
        for code in exif.IMAGEJ_TAGS:
            del kept[code]
        for code, kind, _, data, _ in tifffile.imagej_metadata_tag(
            fields if isinstance(fields, dict) else {}, "<"
        ):
            kept[code] = Entry(kind, data)
    return kept


def _read_ours(ours: Metadata, metadata: Metadata) -> None:
    """Take the sections from the description, and remove the copies that were made for other programs."""
    metadata |= {section: ours[section] for section in _OUR_SECTIONS if section in ours}
    tags, section = metadata["tiff"], metadata["geotiff"]
    if "description" in ours:
        tags["description"] = ours["description"]
    if "thermal" in ours:
        if xmp := thermal.without_xmp(tags.pop("xmp", "")):
            tags["xmp"] = xmp
        items = geotiff.items(section.pop("gdal", ""))
        if xml := geotiff.with_items("", (item for item in items if item.domain != thermal.GDAL_DOMAIN)):
            section["gdal"] = xml


def _photometric(page: Any) -> str | None:
    """What the decoded samples are, if that has a name here."""
    if PHOTOMETRIC not in page.tags or page.photometric in SENSOR_PHOTOMETRICS:
        return _usual_photometric(page.samplesperpixel)
    name = next((name for name, code in _PHOTOMETRICS.items() if code == page.photometric), None)
    converted = page.compression in _OTHER_IMAGE_COMPRESSIONS or (
        page.compression in JPEG_COMPRESSIONS and page.planarconfig == 1
    )
    if name == "ycbcr" and converted:
        return _usual_photometric(page.samplesperpixel)
    return "minisblack" if name and page.samplesperpixel < _COLOURS.get(name, 1) else name


def _appearance(page: Any, drop: Drop) -> Metadata:
    tags: Metadata = {}
    photometric = _photometric(page)
    if photometric is None:
        drop(f"its photometric interpretation, number {int(page.photometric)}")
        photometric = "minisblack"
    if photometric != _usual_photometric(page.samplesperpixel):
        tags["photometric"] = photometric
    if photometric == "palette" and page.colormap is not None:
        tags["colormap"] = page.colormap.ravel().tolist()
    if photometric == "miniswhite" and page.dtype.kind in "bu" and page.bitspersample in range(1, 16):
        black = np.max(page.tags.valueof(_MAX_SAMPLE, 2**page.bitspersample - 1))
        tags["max_sample"] = int(black)
    elif photometric == "miniswhite" and _MAX_SAMPLE in page.tags:
        tags["max_sample"] = int(np.max(page.tags.valueof(_MAX_SAMPLE)))
    if any(page.extrasamples) and set(page.extrasamples) <= {0, 1, 2}:
        spare = page.samplesperpixel - _COLOURS.get(photometric, 1)
        kinds = [0] * spare + [int(kind) for kind in page.extrasamples]
        tags["extra_samples"] = kinds[len(kinds) - spare :]
    return tags


def directory(page: Page) -> Directory:
    """The tags that restore a page's metadata, except for its mask and a stack's description."""
    metadata = page.metadata
    tags, section = dict(metadata.get("tiff", {})), geotiff.for_tiff(metadata.get("geotiff", {}))
    items = [geotiff.Item(name, text) for name, text in tags.get("text", {}).items()]
    if ours := {name: metadata[name] for name in _OUR_SECTIONS if name in metadata}:
        ours |= {"description": tags["description"]} if "description" in tags else {}
        tags["description"] = json.dumps({"skycodec": ours})
    if "thermal" in metadata:
        tags["xmp"] = thermal.with_xmp(tags.get("xmp", ""), metadata["thermal"])
        items += thermal.gdal_items(metadata["thermal"])
    if items:
        section = {**section, "gdal": geotiff.with_items(section.get("gdal", ""), items)}
    found = exif.directory(tags, page.shape)
    found.update(bayer.to_tags(metadata.get("bayer", {}), page.bands, found) | _colour_tags(page, tags))
    found.update(
        {code: Entry.of(kind, section[key]) for key, (code, kind) in _GEOTIFF.items() if section.get(key)}
    )
    if "nodata" in metadata:
        found[NODATA] = Entry.of(ASCII, str(metadata["nodata"]))
    if "max_sample" in tags:
        found[_MAX_SAMPLE] = Entry.of(SHORT, [tags["max_sample"]] * page.bands)
    return found


def _colour_tags(page: Page, tags: Metadata) -> dict[int, Entry]:
    photometric = tags.get("photometric", _usual_photometric(page.bands))
    found = {}
    if photometric == "palette":
        if "colormap" not in tags or page.bands > 2 or page.dtype not in (np.uint8, np.uint16):
            photometric = "minisblack"
        else:
            colours = np.reshape(tags["colormap"], (3, -1))[:, : 256**page.dtype.itemsize]
            table = np.zeros((3, 256**page.dtype.itemsize), "<u2")
            table[:, : colours.shape[1]] = colours
            found[_COLORMAP] = Entry(SHORT, table.tobytes())
    spare = page.bands - _COLOURS.get(photometric, 1)
    kinds = tags.get("extra_samples", [0] * spare)
    if len(kinds) != spare:
        raise Error(f"the metadata says {photometric} with {len(kinds)} extra bands, of {page.bands} in all")
    if kinds:
        found[_EXTRA_SAMPLES] = Entry.of(SHORT, kinds)
    if photometric == "ycbcr":
        found[_YCBCR_SUBSAMPLING] = Entry.of(SHORT, [1, 1])
    return found | {PHOTOMETRIC: Entry.of(SHORT, [_PHOTOMETRICS[photometric]])}


def write_options(page: Page) -> dict[str, Any]:
    """The arguments of tifffile's `write` that restore a page's metadata, as far as it can: not EXIF or GPS."""
    found = directory(page)
    codes = {code: name for name, code in _PHOTOMETRICS.items()}
    *dots, unit = exif.resolution(found) or (1, 1, 1)
    options = {
        "photometric": codes[found.number(PHOTOMETRIC)],
        "resolution": tuple(dots),
        "resolutionunit": unit,
    }
    if _COLORMAP in found:
        options["colormap"] = np.array(found[_COLORMAP].terms, np.uint16).reshape(3, -1)
    if _EXTRA_SAMPLES in found:
        options["extrasamples"] = found[_EXTRA_SAMPLES].terms
    if _YCBCR_SUBSAMPLING in found:
        options["subsampling"] = (1, 1)
    if exif.DESCRIPTION in found:
        options["description"] = found[exif.DESCRIPTION].data.rstrip(b"\0")
    given: tuple[int, ...] = (
        PHOTOMETRIC,
        _COLORMAP,
        _EXTRA_SAMPLES,
        _YCBCR_SUBSAMPLING,
        exif.DESCRIPTION,
        exif.SOFTWARE,
    )
    given += (exif.X_RESOLUTION, exif.Y_RESOLUTION, exif.RESOLUTION_UNIT)
    extra = [
        (
            code,
            entry.kind,
            entry.length,
            entry.data if entry.kind in (BYTE, ASCII, ifd.UNDEFINED) else entry.terms,
        )
        for code, entry in found.items()
        if code not in given
    ]
    return {**options, "extratags": extra}
