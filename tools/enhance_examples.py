"""What the ground filter is trained on: pieces of pictures and drawn shapes, before and after the codec."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import skycodec
from skycodec.enhance import subbands
from skycodec_model.header import Header
from skycodec_model.scenes import scene
from skycodec_model.slcc import codec, colour, parameters, scan, wavelet

from . import corpus

Plane = NDArray[Any]

#: The training pictures, and how often each is drawn.
TRAINING = {
    "thermal/drive_seq_00": 2,
    "thermal/drive_street": 2,
    "thermal/xtr_pipes": 4,
    "thermal/flirone_mug": 1,
    "aerial/landsat8_tokyo_rgb": 2,
    "aerial/landsat8_guangdong_rgb": 3,
    "aerial8/drone_farm": 2,
    "aerial8/drone_building_site": 2,
    "raw/golden_gate": 2,
    "raw/mt_tam": 2,
    "raw/banana_flower": 2,
}
#: The shares of examples that are drawn shapes, and interpolated terrain. The filter must do no harm to either.
SHAPES, TERRAIN = 0.07, 0.04
#: The share that goes through version 2 of the stream.
VERSION_2 = 0.75
SIDE = 176
RATES = (0.15, 2.4)


class Example(NamedTuple):
    """In steps, with the channels last: subbands and quantiser marks of levels 2 and 1, and the errors of level 1."""

    coarse: Plane
    fine: Plane
    errors: Plane
    #: One over the mean squared error, so that the loss is the share of the error that is left.
    weight: float


def _levels(plane: Plane) -> list[Plane]:
    levels = [subbands.analyse(plane)]
    for _ in range(2):
        levels.append(subbands.analyse(levels[-1][0]))
    return levels


def quantised(picture: Plane, step: float, version: int) -> Plane:
    """What decoding would give. The model does it, and leaves out the entropy coder."""
    header = Header(codec="slcc", version=version, width=picture.shape[1], height=len(picture))
    header = parameters.configure(header, chained=version == 2 or None)
    shape, qualities = parameters.layout(header), [parameters.quality(header, step)] * header.zones
    resolutions = [np.zeros((grid.subbands, grid.height, grid.width), np.int64) for grid in shape.grids]
    for block in codec.analyse(picture[..., None], header, qualities):
        grid = block.stripe.grid
        left, top, right, bottom = grid.window(block.stripe.number * grid.columns + block.column)
        codes = codec.subband_codes(shape, 0, grid, block.code)
        area = resolutions[grid.resolution][:, top:bottom, left:right]
        area[:] = scan.inverse(
            codec.dequantise(shape, block.layers[0], codes, refined=False), area.shape, True
        )
    plane = wavelet.inverse(resolutions, shape.profile, shape.levels, shape.size(0))
    return colour.inverse(plane[None], header)[..., 0].astype(np.float32)


class Examples:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self._pictures = [np.atleast_3d(skycodec.imread(corpus.root() / f"{name}.tif")) for name in TRAINING]
        self._chances = np.array(list(TRAINING.values())) / sum(TRAINING.values())

    def draw(self) -> Example:
        chance = self.random.random()
        if chance < TERRAIN:
            return self._coded(scene(SIDE, SIDE, seed=int(self.random.integers(100, 2**31))).astype(float))
        return self._coded(self._shapes() if chance < TERRAIN + SHAPES else self._piece())

    def _shapes(self) -> Plane:
        """Discs, boxes, lines or points on waves, under anything from no noise to nothing but noise."""
        random, (rows, columns) = self.random, np.mgrid[:SIDE, :SIDE]
        waves = np.sin(rows / random.uniform(2, 40)) * np.cos(columns / random.uniform(2, 40))
        plane = random.normal() * rows + random.normal() * columns + 2 ** random.uniform(2, 12) * waves
        size = 2 ** random.uniform(0, 6)
        for _ in range(random.integers(30)):
            (y, x), (tall, wide) = random.uniform(0, SIDE, 2), 0.6 + random.exponential(size, 2)
            across, down = np.abs(columns - x) / wide, np.abs(rows - y) / tall
            distance = np.maximum(across, down) if random.random() < 0.5 else np.hypot(across, down)
            plane += random.normal(0, 1000) * (distance < 1)
        return plane + random.normal(0, 2 ** random.uniform(2, 11), plane.shape)

    def _piece(self) -> Plane:
        """One band or the difference of two, at full or half size, turned and mirrored at random."""
        random = self.random
        picture = self._pictures[random.choice(len(self._pictures), p=self._chances)]
        scale = 2 if min(picture.shape[:2]) >= 2 * SIDE and random.random() < 0.25 else 1
        top, left = (random.integers(side - scale * SIDE + 1) for side in picture.shape[:2])
        piece = picture[top : top + scale * SIDE, left : left + scale * SIDE].astype(np.float32)
        first, *others = random.permutation(np.moveaxis(piece, -1, 0))
        plane = first - others[0] if others and random.random() < 0.15 else first
        plane = plane.reshape(SIDE, scale, SIDE, scale).mean(axis=(1, 3))
        plane = np.rot90(plane.T if random.random() < 0.5 else plane, int(random.integers(4)))
        if random.random() < 0.2:  # A noisier sensor.
            noise = random.uniform(0.1, 0.8) * np.abs(np.diff(plane)).mean()
            plane = plane + random.normal(0, noise, plane.shape)
        return plane * random.choice([1, 1, -1])

    def _coded(self, plane: Plane) -> Example:
        """At a step that gives about a rate drawn from RATES."""
        picture = np.rint((plane - plane.min()) * (50000 / max(np.ptp(plane), 1)) + 7000).astype(np.float32)
        truth = _levels(picture)
        sizes = np.abs(np.concatenate([level[1:].ravel() for level in truth]))[::7]
        rate = np.exp(self.random.uniform(*np.log(RATES)))
        # A coefficient above 0.7 steps survives the quantiser, and then costs about six bits.
        step = max(float(np.quantile(sizes, 1 - rate / 6)) / 0.7, 16)
        version = 2 if self.random.random() < VERSION_2 else 1
        first, second, third = _levels(quantised(picture.astype(np.uint16), step, version) / np.float32(step))
        errors = truth[0] / step - first
        coarse, fine = (
            np.concatenate([own, subbands.quantiser_marks(own[1:], parent[1:], two_passes=version == 2)])
            for own, parent in ((second, third), (first, second))
        )
        coarse, fine, errors = (np.moveaxis(array, 0, -1).copy() for array in (coarse, fine, errors))
        return Example(coarse, fine, errors, 1 / max(float(np.square(errors).mean()), 0.015))
