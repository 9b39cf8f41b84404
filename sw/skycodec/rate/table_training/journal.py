"""What a training run has measured so far. The run is seeded, so replaying it with these is resuming it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..table import Equation, Pair
from .fitness import Individual, Judged, Measures


def _pair(equations: Any) -> Pair:
    return Pair(*(Equation(*map(float, equation)) for equation in equations))


class Journal:
    """One JSON line for each individual, marked with the `fingerprint` of the run."""

    def __init__(self, path: Path | None = None, fingerprint: str = "") -> None:
        self.known: dict[Individual, Judged] = {}
        self._path, self._mark = path, fingerprint
        for line in path.read_bytes().splitlines() if path and path.exists() else ():
            try:
                mark, (target, genes), (pair, measures) = json.loads(line)
                if mark == self._mark:
                    judged = Judged(_pair(pair), Measures(*map(float, measures)))
                    self.known[Individual(float(target), _pair(genes))] = judged
            except (ValueError, TypeError):
                continue  # An interruption can cut a line short; its individual is judged again.

    def add(self, new: Mapping[Individual, Judged]) -> None:
        self.known |= new
        if self._path:
            # Each line begins with its line end, so that it never continues one that was cut.
            with self._path.open("a", encoding="ascii") as file:
                file.writelines(f"\n{json.dumps([self._mark, *item])}" for item in new.items())
