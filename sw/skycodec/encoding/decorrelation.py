"""Giving a frame the transform across bands that suits it, unless `colour` has settled that."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from skycodec_model.header import OPEN_HEIGHT, Header
from skycodec_model.slcc.parameters import layout, with_band_section

from ..bands import Fitter, Target
from .options import Options


def is_open(header: Header, options: Options) -> bool:
    """Whether the picture decides how the frame's bands are coded."""
    possible = header.bands > 1 and options.traits.fitted_bands and layout(header).chained
    return possible and options.extra.get("colour") is None


def fitter(header: Header, options: Options, blocks: Iterable[NDArray[Any]], rows: int) -> Fitter:
    bpp = options.bpp
    if options.link_speed and options.frame_rate and header.height != OPEN_HEIGHT:
        bpp = options.link_speed / (options.frame_rate * header.width * header.height)
    return Fitter(header, blocks, rows, Target(options.step, bpp, options.psnr))


def decorrelated(header: Header, options: Options, blocks: Iterable[NDArray[Any]], rows: int) -> Header:
    """The header to code with, judged on so many `rows` of the frame, which come as (n, W, C) blocks.

    Three bands get the fixed colour transform or none, which is what a core for RGB can do.
    """
    if not is_open(header, options):
        return header
    judge = fitter(header, options, blocks, rows)
    if header.bands == 3:
        return replace(header, colour=judge.colour_pays())
    return with_band_section(header, judge.transform().pack())
