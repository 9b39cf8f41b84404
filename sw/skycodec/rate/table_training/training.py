"""The paper's genetic optimiser (section 3.3.2): one population of matrix pairs for each target rate.

The fitness is zero above the target and falls below it, so fit individuals lie on a ridge that crossover and
mutation seldom hit. Each individual's four genes are therefore scaled by one factor, onto that ridge, before
it is judged.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skycodec_model.dct.matrices import STEP_PER_RAW
from skycodec_model.dct.parameters import MIN_STEP
from skycodec_model.errors import Error

from ...extras import require
from ..solver import Solver
from ..table import Entry, Equation, Pair, Table
from .fitness import Individual, Judged, TrainingSet, fitness
from .journal import Journal

#: The genes are the logarithms of luma a, luma b, chroma a and chroma b. The least `a` is as good as zero.
_LOWER = np.array([-6.0, -2.0, -6.0, -3.0])
_UPPER = np.array([0.5, 1.0, 1.0, 3.0])
_FLAT = np.array([-6.0, 0.0, -6.0, 0.0])
#: Individuals in one task, each of which carries the training set to its worker.
_TASK = 3
#: Factors are tried in this many steps to the octave, until the rate is this close below the target.
_RUNGS, _CLOSE = 1024, 0.002


def _pair(genes: NDArray[np.float64]) -> Pair:
    """Gray images have two genes, which then stand for chroma too."""
    luma_a, luma_b, chroma_a, chroma_b = (2 ** np.resize(genes, 4)).tolist()
    return Pair(Equation(luma_a, luma_b), Equation(chroma_a, chroma_b))


def _at_mean(pair: Pair, mean: float) -> Pair:
    """Scaled to a mean luma entry, and rounded as in a table, which then holds what was measured."""
    luma, chroma = (
        [float(f"{value:.5g}") for value in equation] for equation in pair.scaled(mean / pair.luma.mean)
    )
    return Pair(Equation(*luma), Equation(*chroma))


def _onto_target(images: TrainingSet, individual: Individual, mean: float) -> Pair:
    """The finest multiple of a pair that stays within its target, searched from a mean luma entry."""
    target, pair = individual

    def error(rung: int) -> float:
        return math.log2(images.rate(_at_mean(pair, 2 ** (rung / _RUNGS))) / target) + _CLOSE / 2

    first, last = round(_RUNGS * math.log2(MIN_STEP / STEP_PER_RAW)), _RUNGS * (images.bits + 8)
    solver = Solver(first, last, _RUNGS * math.log2(mean), 1 / _RUNGS)
    while solver.open:
        solver.step(error)
        rung, miss = next(reversed(solver.errors.items()))
        if -1.5 * _CLOSE <= miss <= _CLOSE / 2:
            return _at_mean(pair, 2 ** (rung / _RUNGS))
    if solver.below > last:
        least = target * 2 ** solver.errors[last]
        raise Error(f"a rate of {target:g} bpp is too low: these images take at least {least:.3g}")
    return _at_mean(pair, 2 ** (solver.below / _RUNGS))


def _judge(images: TrainingSet, batch: list[tuple[Individual, float]]) -> list[Judged]:
    pairs = [_onto_target(images, individual, mean) for individual, mean in batch]
    return [Judged(pair, images.measure(pair)) for pair in pairs]


class _Population:
    """One run of pymoo's genetic algorithm, advanced a generation at a time."""

    def __init__(self, target: float, size: int, seed: Sequence[int], colour: bool) -> None:
        self.target = target
        self.winner: Judged | None = None
        random, count = np.random.default_rng(seed), 4 if colour else 2
        lower, upper = _LOWER[:count], _UPPER[:count]
        first = random.uniform(lower, upper, (size, count))
        first[0] = _FLAT[:count]
        self._problem = require("pymoo.core.problem", "train").Problem(count, 1, xl=lower, xu=upper)
        self._algorithm = require("pymoo.algorithms.soo.nonconvex.ga", "train").GA(size, sampling=first)
        endless = require("pymoo.core.termination", "train").NoTermination()
        self._algorithm.setup(self._problem, seed=int(random.integers(2**31)), termination=endless)
        self._offspring: Any = None

    def ask(self) -> list[Individual]:
        self._offspring = self._algorithm.ask()
        genomes = [] if self._offspring is None else self._offspring.get("X")
        return [Individual(self.target, _pair(genes)) for genes in genomes]

    def _fitness(self, judged: Judged) -> float:
        return fitness(judged.measures, self.target)

    def tell(self, results: list[Judged]) -> None:
        if not results:
            return
        self.winner = max([self.winner or results[0], *results], key=self._fitness)
        costs = np.array([[-self._fitness(judged)] for judged in results])
        static = require("pymoo.problems.static", "train").StaticProblem(self._problem, F=costs)
        require("pymoo.core.evaluator", "train").Evaluator().eval(static, self._offspring)
        self._algorithm.tell(infills=self._offspring)


def evolve(
    images: TrainingSet,
    rates: Iterable[float],
    pool: Executor,
    *,
    population: int,
    generations: int,
    seed: int,
    journal: Journal,
    progress: Callable[[int], object] = lambda individuals: None,
) -> dict[float, Judged]:
    """The fittest pair for each rate. The result depends neither on the pool nor on what the journal held."""
    require("pymoo", "train")
    runs = [_Population(rate, population, (seed, round(1e6 * rate)), images.has_colour) for rate in rates]
    usual = 2.0 ** (images.bits - 10)
    flat = [pool.submit(_onto_target, images, Individual(run.target, _pair(_FLAT)), usual) for run in runs]
    means = {run.target: task.result().luma.mean for run, task in zip(runs, flat, strict=True)}
    for _ in range(generations):
        asked = [run.ask() for run in runs]
        new = [(one, means[one.target]) for group in asked for one in group if one not in journal.known]
        progress(population * len(runs) - len(new))
        batches = [new[start : start + _TASK] for start in range(0, len(new), _TASK)]
        tasks = {pool.submit(_judge, images, batch): batch for batch in batches}
        for task in as_completed(tasks):
            journal.add({one: judged for (one, _), judged in zip(tasks[task], task.result(), strict=True)})
            progress(len(tasks[task]))
        for run, group in zip(runs, asked, strict=True):
            run.tell([journal.known[one] for one in group])
        winners = {run.target: run.winner for run in runs if run.winner}
        means = {target: winner.pair.luma.mean for target, winner in winners.items()}
    return winners


def tabulate(images: TrainingSet, pairs: Iterable[Pair]) -> Table:
    """Pairs by the rates that they achieve. Targets beyond the finest matrices may share one entry."""
    entries = {}
    for pair in pairs:
        bpp, gray_bpp = (float(f"{rate:.5g}") for rate in images.table_rates(pair))
        entries[bpp] = Entry(bpp, gray_bpp, pair)
    return Table(images.bits, tuple(sorted(entries.values())))
