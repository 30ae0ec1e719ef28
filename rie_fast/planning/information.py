"""The expected information of experiments, by nested Monte Carlo on one table of predictions, and the best batch.

Each draw in turn is taken for the truth, and readings are simulated from it. The information is the mean logarithm of
how much likelier those are under the truth than under all the draws.
To tell models apart, the truth is the draw's model.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from rie_fast.fitting.noise import Normal

_TRUTHS = 512  # draws from which readings are simulated. They are spread evenly, so the error is about 0.01 bits
_SCREENED, _SHORTLIST = 192, 12  # draws with which every candidate is tried for a batch, and candidates tried with all
_HEADROOM = 3  # bits. An estimate that comes closer to log₂ of its draws is too low
_LEAST_GAIN = 1e-3  # bits, for which a pick is exchanged
_MOST_PASSES = 10  # of exchanges
_UNLIKELY = 50.0  # in log-likelihood. A draw that is this much worse is ruled out, and exp stays in range

Spread = Callable[[Callable[[int], float], Iterable[int]], Iterable[float]]  # `map`, perhaps on several threads


class Quantity(NamedTuple):
    """One measured name under one model, over its draws and the candidates."""

    predicted: np.ndarray
    sigma: np.ndarray
    trials: np.ndarray  # over the candidates alone
    noise: Normal


class Information:
    """`models` has the quantities of each model. All have the same number of draws, which follow each other."""

    def __init__(self, models: list[list[Quantity]], rng: np.random.Generator, spread: Spread) -> None:
        self._models, self._rng, self._spread = models, rng, spread
        self._each, self.candidates = models[0][0].predicted.shape
        self.draws = self._each * len(models)
        known = [np.isfinite(own.predicted).all(0) for quantities in models for own in quantities]
        self.usable = np.flatnonzero(np.all(known, axis=0))
        # Sobol's sequence is even along its own order too, and so along the order of the truths.
        self._chances = qmc.Sobol(len(models[0]), rng=rng).random(_TRUTHS).T

    def _evenly(self, count: int, orders: list[np.ndarray] | None = None) -> np.ndarray:
        """So many of the draws, with as many of each model, evenly spread along each one's order."""
        each = min(max(count // len(self._models), 1), self._each)
        places = ((np.arange(each) + 0.5) * self._each / each).astype(int)
        orders = orders or [np.arange(self._each)] * len(self._models)
        return np.concatenate([number * self._each + order[places] for number, order in enumerate(orders)])

    def _ratios(self, candidate: int, truths: np.ndarray, draws: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """The log-likelihood of readings from each truth under each draw, less that under the truth itself.

        `chances` has a uniform number for each quantity and truth, which sets its noise.
        """
        truth_parts, draw_parts = (np.split(own % self._each, len(self._models)) for own in (truths, draws))
        total = np.zeros((len(truths), len(draws)))
        for quantities, own_chances in zip(zip(*self._models, strict=True), chances, strict=True):
            readings, own = [], []
            for quantity, part, u in zip(quantities, truth_parts, np.split(own_chances, len(quantities)), strict=True):
                law = _law(quantity, part, candidate)
                readings.append(quantity.noise.quantile(u, *law))
                own.append(quantity.noise.log_density(readings[-1], *law))
            distinct, places = np.unique(np.concatenate(readings), return_inverse=True)  # counts repeat
            for quantity, part, columns in zip(
                quantities, draw_parts, np.split(total, len(quantities), 1), strict=True
            ):
                columns += quantity.noise.log_density(distinct[:, None], *_law(quantity, part, candidate))[places]
            total -= np.concatenate(own)[:, None]
        return np.clip(total, -_UNLIKELY, _UNLIKELY, out=total)

    def _bits(self, ratios: np.ndarray, of_the_draws: bool = False) -> float:
        """From the likelihood of each truth's readings under each draw, over that under the truth."""
        means = ratios.reshape(len(ratios), len(self._models), -1).mean(2)
        if len(self._models) == 1 or of_the_draws:
            return float(-np.log2(means.mean(1)).mean())
        own = np.repeat(np.arange(len(self._models)), len(ratios) // len(self._models))
        return float(np.log2(means[np.arange(len(ratios)), own] / means.mean(1)).mean())

    def alone(self, done: Callable[[], None]) -> tuple[np.ndarray, bool]:
        """The bits of each candidate, and whether the draws are too few for some."""
        bits, limited = np.full(self.candidates, np.nan), set[int]()

        def of(candidate: int) -> float:
            # Taken in the order of their predictions, a few draws stand for all with little error.
            orders = [quantities[0].predicted[:, candidate].argsort(kind="stable") for quantities in self._models]
            truths = self._evenly(_TRUTHS, orders)
            chances = self._chances[:, : len(truths)]
            for draws in (truths, np.arange(self.draws)):
                ratios = np.exp(self._ratios(candidate, truths, draws, chances))
                if self._bits(ratios, of_the_draws=True) < math.log2(len(draws)) - _HEADROOM:
                    break
            else:
                limited.add(candidate)
            return max(0.0, self._bits(ratios))

        for candidate, found in zip(self.usable, self._spread(of, self.usable), strict=True):
            bits[candidate] = found
            done()
        return bits, bool(limited)

    def batch(self, count: int, bits: np.ndarray, done: Callable[[], None]) -> tuple[list[int], float, bool]:
        """The best picks, their bits together, and whether the draws are too few to show those.

        Each pick allows for those before it. One by one they miss the best pair, so each is then chosen again, given
        all the others, while that gains. A place in the batch keeps its noise, so that candidates are compared fairly.
        """
        few = self._evenly(_SCREENED)
        rough = _Batch(self, few, few, self._rng.random((count, len(self._chances), len(few))))
        truths = self._evenly(_TRUTHS)
        exact = _Batch(self, truths, np.arange(self.draws), self._rng.random((count, len(self._chances), len(truths))))
        picks: list[int] = []

        def choose(place: int) -> bool:
            """Whether the pick at this place has changed."""
            shortlist, old = self.usable, picks[place : place + 1]
            for own in (rough, exact):
                own.put(place, None)
            if len(shortlist) > 2 * _SHORTLIST:
                scores = bits[shortlist] if len(picks) == len(old) else rough.scores(place, shortlist)
                shortlist = shortlist[np.argsort(-scores, kind="stable")[:_SHORTLIST]]
            shortlist = np.array([*old, *shortlist])
            scores = exact.scores(place, shortlist) if count > 1 else bits[shortlist]
            scores[: len(old)] += _LEAST_GAIN
            picks[place : place + 1] = [int(shortlist[scores.argmax()])]
            for own in (rough, exact):
                own.put(place, picks[place])
            return [picks[place]] != old

        for place in range(count):
            choose(place)
            done()
        unchanged = 1  # the last pick has allowed for all the others
        for place in range(_MOST_PASSES * count):
            if unchanged >= count:
                break
            unchanged = 1 if choose(place % count) else unchanged + 1
        return (picks, *self._together(picks)) if count > 1 else (picks, bits[picks[0]], False)

    def _together(self, picks: list[int]) -> tuple[float, bool]:
        """With new noise, since the picks were chosen for doing well under the old."""
        draws = np.arange(self.draws)
        sobol = qmc.Sobol(len(picks) * len(self._chances), rng=self._rng).random_base2((self.draws - 1).bit_length())
        batch = _Batch(self, draws, draws, sobol[: self.draws].T.reshape(len(picks), -1, self.draws))
        for place, pick in enumerate(picks):
            batch.put(place, pick)
        ratios = np.exp(batch.total, out=batch.total)
        return max(0.0, self._bits(ratios)), self._bits(ratios, of_the_draws=True) > math.log2(self.draws) - _HEADROOM


class _Batch:
    """The sum of the log-likelihood ratios of some picks, over these truths and draws."""

    def __init__(self, of: Information, truths: np.ndarray, draws: np.ndarray, chances: np.ndarray) -> None:
        self._of, self._truths, self._draws, self._chances = of, truths, draws, chances
        self.total, self._picks = np.zeros((len(truths), len(draws))), dict[int, int]()

    def _ratios(self, place: int, candidate: int) -> np.ndarray:
        return self._of._ratios(candidate, self._truths, self._draws, self._chances[place])

    def put(self, place: int, candidate: int | None) -> None:
        if place in self._picks:
            self.total -= self._ratios(place, self._picks.pop(place))
        if candidate is not None:
            self.total += self._ratios(place, candidate)
            self._picks[place] = candidate

    def scores(self, place: int, candidates: np.ndarray) -> np.ndarray:
        """The bits of the batch with each of these at an empty place."""

        def bits(candidate: int) -> float:
            ratios = self._ratios(place, candidate)
            return self._of._bits(np.exp(np.add(ratios, self.total, out=ratios), out=ratios))

        return np.array(list(self._of._spread(bits, candidates)))


def _law(quantity: Quantity, draws: np.ndarray, candidate: int) -> tuple[np.ndarray, np.ndarray, float]:
    return quantity.predicted[draws, candidate], quantity.sigma[draws, candidate], quantity.trials[candidate]
