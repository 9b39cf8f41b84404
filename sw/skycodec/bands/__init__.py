"""Fitting the transform across bands of `slcc` to a picture (docs/bands.md). The codec itself only applies it."""

from .fitting import Fitter, Target

__all__ = ["Fitter", "Target"]
