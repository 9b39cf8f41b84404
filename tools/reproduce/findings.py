"""What a section reports, and the helpers that all sections use."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from numpy.typing import NDArray

from skycodec import metrics

Image = NDArray[Any]


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (head, ["---"] * len(head), *rows))


@dataclass
class Findings:
    claims: list[tuple[str, str, str, str]] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)

    def claim(self, claim: str, test: str, result: str, *checks: bool) -> None:
        """It holds if all its `checks` do, and in part if some do."""
        self.claims.append(
            (claim, test, result, "yes" if all(checks) else "in part" if any(checks) else "no")
        )

    def table(self, caption: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        self.tables.append(f"{caption}\n\n{_table(head, rows)}")

    def markdown(self) -> str:
        claims = ((claim, test, result, f"**{verdict}**") for claim, test, result, verdict in self.claims)
        return "\n\n".join([_table(("claim", "test", "result", "holds"), claims), *self.tables])


def spliced(page: str, name: str, text: str) -> str:
    """The page with `text` between the section's two comments."""
    start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
    return f"{page[: page.index(start)]}{start}\n{text}\n{page[page.index(end) :]}"


def span(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    low, high = format(ordered[0], form), format(ordered[-1], form)
    return low if low == high else f"{low} to {high}"


def spread(values: Iterable[float], form: str, unit: str = "") -> str:
    """The mean, and the range in brackets."""
    values = list(values)
    return f"{fmean(values):{form}}{unit} ({span(values, form)})"


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.thread_time()
        call()
        times.append(time.thread_time() - start)
    return min(times)


def rate(image: Image, data: bytes) -> float:
    return 8 * len(data) / (image.shape[0] * image.shape[1])


def centre(image: Image, height: int, width: int) -> Image:
    top, left = (max(have - want, 0) // 2 for have, want in zip(image.shape, (height, width), strict=False))
    return image[top : top + height, left : left + width].copy()


def delta(measure: Callable[..., float | None], anchor: metrics.Curve, test: metrics.Curve) -> float:
    """A Bjontegaard delta that must exist."""
    if (value := measure(anchor, test)) is None:
        raise SystemExit(f"two curves have nothing in common: {anchor} and {test}")
    return value
