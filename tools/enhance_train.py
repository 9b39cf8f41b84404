"""Train the ground filter's network for squared error, and write its weights. This alone needs PyTorch.

The network is that of skycodec/enhance/network.py, written again for batches with the channels last.
"""

import argparse
import io
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor
from torch.nn import functional

from skycodec.enhance import network, subbands
from skycodec.enhance.network import COARSE_STAGES, CONTEXT, FILTERS, FINE_STAGES, SIDE
from skycodec.output import write_bytes

from .enhance_examples import Example, Examples

#: The side of a patch in subband samples, patches in a batch, examples at hand, and batches per new example.
PATCH, BATCH, POOL, REUSE = 32, 6, 320, 4
#: The rates at which Adam and Muon start.
ADAM_RATE, MUON_RATE = 0.004, 0.016
Stage = dict[str, Tensor]


@cache
def _wavelet(side: int) -> tuple[Tensor, Tensor]:
    matrix = np.concatenate(subbands.split(np.eye(side)))
    return torch.tensor(matrix).float(), torch.tensor(np.linalg.inv(matrix)).float()


def analyse(planes: Tensor) -> Tensor:
    half, matrix = planes.shape[1] // 2, _wavelet(planes.shape[1])[0]
    return (matrix @ planes @ matrix.T).view(-1, 2, half, 2, half).permute(0, 2, 4, 1, 3).flatten(3)


def synthesise(bands: Tensor) -> Tensor:
    side, matrix = 2 * bands.shape[1], _wavelet(2 * bands.shape[1])[1]
    return matrix @ bands.unflatten(3, (2, 2)).permute(0, 3, 1, 4, 2).reshape(-1, side, side) @ matrix.T


def in_phases(filters: Tensor) -> Tensor:
    """5x5 filters as 3x3 filters between the four places of 2x2 cells, which PyTorch runs much faster."""
    shifted = torch.cat([functional.pad(filters, (x, 1 - x, y, 1 - y)) for y in (0, 1) for x in (0, 1)])
    return shifted.view(-1, 3, 2, 3, 2).permute(0, 2, 4, 1, 3).reshape(-1, 4, 3, 3)


def zero_sum(filters: Tensor) -> Tensor:
    return filters - filters.mean((1, 2), keepdim=True)


def refine(stage: Stage, decoded: Tensor, correction: Tensor, known: list[Tensor]) -> tuple[Tensor, Tensor]:
    """The next correction, and the context that the next stage is told of."""
    planes = functional.pad(synthesise(decoded + correction)[:, None], (SIDE // 2,) * 4, mode="replicate")
    cells = functional.pixel_unshuffle(planes, 2).contiguous(memory_format=torch.channels_last)
    responses = functional.conv2d(cells, in_phases(zero_sum(stage["analysis"])))
    responses = responses.permute(0, 2, 3, 1).unflatten(3, (4, FILTERS))
    energies = responses * responses
    seen = torch.cat([torch.log1p(network.ENERGY_SCALE * energies.sum(3)) / 2, *known], 3)
    kernel = stage["context"].permute(0, 3, 1, 2)
    context = functional.conv2d(seen.permute(0, 3, 1, 2), kernel, stage["context_bias"], padding=1)
    context = context.permute(0, 2, 3, 1).relu()
    settings = functional.linear(context, stage["settings"], stage["settings_bias"])
    sharpness, amount, gate, keep, move = settings.split(network.SETTINGS, 3)
    falls = network.LEAST_FALL + network.FALL_SCALE * sharpness**2
    artefacts = (responses * amount[..., None, :] / (1 + energies * falls[..., None, :])).flatten(3)
    cells = functional.conv_transpose2d(
        artefacts.permute(0, 3, 1, 2), in_phases(stage["synthesis"]), padding=1
    )
    removed = analyse(functional.pixel_shuffle(cells, 2)[:, 0]) * gate * network.ARTEFACT_SCALE
    around = functional.conv2d(
        decoded[..., 1:].clamp(-1, 1).permute(0, 3, 1, 2), stage["neighbours"], padding=1
    )
    moved = functional.pad(around.permute(0, 2, 3, 1) * move * network.MOVE_SCALE, (1, 0))
    return correction * keep - removed + moved, context


def correct(stages: Sequence[Stage], coarse: Tensor, fine: Tensor) -> Tensor:
    """The correction of level 1's subbands, given each level's subbands and quantiser marks."""
    correction, context = torch.zeros_like(coarse[..., :4]), coarse[..., :0]
    for level, numbers in ((coarse, COARSE_STAGES), (fine, FINE_STAGES)):
        if level is fine:
            correction = functional.pad(synthesise(correction)[..., None], (0, 3))
            context = context.repeat_interleave(2, 1).repeat_interleave(2, 2)
        decoded = level[..., :4].contiguous()
        for number in numbers:
            correction, context = refine(stages[number], decoded, correction, [level[..., 4:], context])
    return correction


def initial_stage(number: int) -> Stage:
    """A stage that takes the small coefficients of the 4x4 DCT, at every offset, for artefacts."""
    basis = dct(np.eye(4), norm="ortho", axis=0)
    patterns = torch.tensor(np.einsum("ai,bj->abij", basis, basis)).float().flatten(0, 1)[1:]
    corner = (number % 2, 1 - number % 2) * 2
    filters = functional.pad(patterns[torch.arange(FILTERS) % len(patterns)], corner)
    filters += 0.01 * torch.randn_like(filters)
    inputs = FILTERS + subbands.MARKS + (CONTEXT if number else 0)
    return {
        "analysis": filters,
        "synthesis": filters.clone(),
        "context": torch.randn(CONTEXT, 3, 3, inputs) / (3 * inputs**0.5),
        "context_bias": torch.zeros(CONTEXT),
        "settings": torch.zeros(sum(network.SETTINGS), CONTEXT),
        "settings_bias": torch.ones(sum(network.SETTINGS)),
        "neighbours": torch.zeros(3, 3, 3, 3),
    }


def orthogonalised(update: Tensor) -> Tensor:
    """Muon's iteration. That of torch.optim is in bfloat16, which most processors have to emulate."""
    matrix = update.flatten(1) / (update.norm() + 1e-12)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * square @ square - 4.775 * square) @ matrix
    return matrix.view_as(update)


def losses(
    stages: Sequence[Stage], batch: Sequence[Example], random: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """The weighted squared error in a patch of each example: without the filter, and with it."""
    corners = random.integers((len(batch[0].errors) - PATCH) // 2 + 1, size=(len(batch), 2))

    def patches(arrays: Sequence[Any], scale: int) -> Tensor:
        side, places = PATCH // 2 * scale, zip(arrays, corners * scale, strict=True)
        return torch.from_numpy(np.stack([array[y : y + side, x : x + side] for array, (y, x) in places]))

    coarse, fine, errors, weights = zip(*batch, strict=True)
    wanted, shares = patches(errors, 2), torch.tensor(weights)[:, None, None, None]
    left = wanted - correct(stages, patches(coarse, 1), patches(fine, 2))
    return (wanted.square() * shares).mean(), (left.square() * shares).mean()


def save(stages: Sequence[Stage], path: Path) -> None:
    arrays: dict[str, Any] = {
        f"{number}.{name}": (zero_sum(values) if name == "analysis" else values).detach().numpy()
        for number, stage in enumerate(stages)
        for name, values in stage.items()
    }
    np.savez(file := io.BytesIO(), **arrays)
    write_bytes(path, file.getvalue())


def train(stages: Sequence[Stage], examples: Examples, steps: int, out: Path) -> None:
    """Muon for the context layers and Adam for the rest, at rates that fall to zero."""
    random = examples.random
    kernels = [stage["context"].requires_grad_() for stage in stages]
    others = [
        values.requires_grad_() for stage in stages for name, values in stage.items() if name != "context"
    ]
    momenta = [torch.zeros_like(kernel) for kernel in kernels]
    adam = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
    pool, totals = [examples.draw() for _ in range(POOL)], np.zeros(2)
    for step in range(steps):
        if step % REUSE == 0:
            pool[step // REUSE % POOL] = examples.draw()
        before, after = losses(stages, [pool[n] for n in random.integers(POOL, size=BATCH)], random)
        after.backward()
        torch.nn.utils.clip_grad_norm_([*kernels, *others], 0.5)
        share = min((step + 1) / 20, 1 - step / steps)
        adam.param_groups[0]["lr"] = share * ADAM_RATE
        adam.step()
        adam.zero_grad()
        with torch.no_grad():
            for kernel, momentum in zip(kernels, momenta, strict=True):
                assert kernel.grad is not None
                momentum.lerp_(kernel.grad, 0.1)
                kernel -= (
                    share * MUON_RATE * (orthogonalised(kernel.grad.lerp(momentum, 0.9)) + 0.05 * kernel)
                )
                kernel.grad = None
        totals += before.item(), after.item()
        if (step + 1) % 250 == 0 or step + 1 == steps:
            gain = 10 * np.log10(totals[0] / totals[1])
            print(f"step {step + 1}: {gain:.3f} dB after {time.process_time():.0f} s", flush=True)
            totals[:] = 0
            save(stages, out)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=network.WEIGHTS)
    parser.add_argument("--steps", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args(argv)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(args.seed)
    stages = [initial_stage(number) for number in range(FINE_STAGES.stop)]
    train(stages, Examples(args.seed), args.steps, args.out)


if __name__ == "__main__":
    main()
