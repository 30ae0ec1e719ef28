"""Take the points of a block from old cubes where they have them, and compute only the rest."""

import math
import os
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import islice, product
from typing import Any

import numpy as np

import rie_fast
from rie_fast.checks.sample import FEW_CELLS, Sample, by_count
from rie_fast.engine.compute import compute_block
from rie_fast.engine.plan import point_cost
from rie_fast.errors import ReuseWarning, RunError, StudyError
from rie_fast.evaluate.model import Model
from rie_fast.evaluate.tiles import Box, extent
from rie_fast.model.matching import Match
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.storage.chunks import Place, owner
from rie_fast.storage.contents import bytes_per_point, stored_versions
from rie_fast.storage.frame import Frame
from rie_fast.storage.location import Location

Store = str | os.PathLike[str]
Results = dict[str, np.ndarray]

# Rough times in nanoseconds, as in `plan.point_cost`.
_SORTING = 200  # of one value
_PLACING = 100  # of one point
_DECODING = 1.0  # of one byte
_OPENING = 5e4  # of one file
_BOX = 1e6  # the fixed cost of computing one more box
_NEGLIGIBLE = 2e7  # reading goes ahead unless it would take so much longer than computing
_TELLING = ("q_res", "q_max", "dissipation")  # these change no method, and show in their last digits which one ran
_KEPT_BYTES = 2**27  # of each old cube's blocks, since the next new block often needs the same ones


class _Source:
    """An old cube, which is only ever read."""

    def __init__(self, frame: Frame, match: Match, study: Study) -> None:
        old = frame.study()
        self.match, self._chunks, self._variables = match, frame.chunks(old), dict(study.variables)
        self._bytes = bytes_per_point(old, study.variables) * math.prod(self._chunks.sizes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_read"}

    def needed(self, box: Box, missing: np.ndarray, cost: float) -> list[tuple[Place, np.ndarray, list[np.ndarray]]]:
        """For each old block that has missing points of the box: their flat places in the box, and those in the block.

        It is empty if they would be computed sooner than read.
        """
        there, places = self.match.find(box)
        wanted, chunks = missing & there, self._chunks
        numbers = np.zeros((), np.int64)
        for place, size, count in zip(places, chunks.sizes, chunks.counts, strict=True):
            numbers = numbers * count + place // size
        numbers = np.broadcast_to(numbers, wanted.shape)[wanted]
        order = np.argsort(numbers, kind="stable")
        starts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
        reading = len(starts) * (_DECODING * self._bytes + _OPENING * len(self._variables))
        if reading > (cost - _PLACING) * len(order) + _NEGLIGIBLE:
            return []
        targets = np.flatnonzero(wanted)
        within = [np.broadcast_to(p % size, wanted.shape)[wanted] for p, size in zip(places, chunks.sizes, strict=True)]
        return [
            (
                tuple(map(int, np.unravel_index(numbers[part[0]], chunks.counts))),
                targets[part],
                [w[part] for w in within],
            )
            for part in np.split(order, starts)[1:]
        ]

    def has(self, place: Place) -> bool:
        with self._chunks.location.explained():
            return self._chunks.location.has(self._chunks.key("status", place))

    @cached_property
    def _read(self) -> Any:
        @lru_cache(maxsize=max(_KEPT_BYTES // self._bytes, 1))
        def read(place: Place) -> Results | None:
            with self._chunks.location.explained():
                sound, faults = self._chunks.read(place, list(self._variables))
                replaced = owner(self._chunks.location) not in (None, self._chunks.fingerprint)
            if faults or replaced:
                return None
            flat = {name: array.reshape(-1, *array.shape[len(place) :]) for name, array in sound.items()}
            return flat | {n: flat[n][:, self.match.times] for n, v in self._variables.items() if "t" in v.dims}

        return read

    def copy(self, box: Box, missing: np.ndarray, cost: float, results: Results) -> None:
        """Fill in the `missing` points that the cube has sound results for. Each of the results has a row for each."""
        for place, targets, within in self.needed(box, missing, cost):
            if stored := self._read(place):
                # A cube of one point has no dimensions, and gives the one row 0.
                rows = np.broadcast_to(np.ravel_multi_index(within, self._chunks.extent("status", place)), len(targets))
                sound = stored["status"][rows] == int(Status.ok)
                rows, targets = rows[sound], targets[sound]
                for name, array in results.items():
                    array[targets] = stored[name].take(rows, axis=0)
                missing.reshape(-1)[targets] = False


class Reuse:
    """The old cubes that a study may take points from. It travels to the workers of a cluster."""

    def __init__(self, study: Study, locations: Sequence[Location] = ()) -> None:
        self._study, self._cost = study, point_cost(study) if locations else 0.0
        self._sources: list[_Source] = []
        self._quicker_to_compute = False
        for frame in [_opened(location) for location in locations]:
            if cause := self._admit(frame):
                warnings.warn(f"Nothing is reused from {frame.location}: {cause}.", ReuseWarning, stacklevel=3)

    def _admit(self, frame: Frame) -> str | None:
        """Add the cube to the sources if that gains anything. Returns why it cannot be used, if so."""
        versions = {entry.get("rie-fast", "an unknown version") for entry in stored_versions(frame.attrs)}
        if others := versions - {rie_fast.__version__}:
            return f"rie-fast {min(others)} computed it, and the results of {rie_fast.__version__} may differ"
        match = Match(frame.study(), self._study)
        if match.obstacle:
            return match.obstacle
        saved = (self._cost - _PLACING - _DECODING * bytes_per_point(self._study)) * self._study.size
        sorting = _SORTING * match.values_to_sort
        if sorting < max(saved, 0) + _NEGLIGIBLE and (cause := match.no_overlap()):
            return cause
        if sorting >= saved + _NEGLIGIBLE:
            self._quicker_to_compute = True
        elif _extras_change_bits(frame.study(), self._study):
            return "its further outputs changed the last digits of the others. Ask for the same ones"
        else:
            with frame.location.explained():
                self._sources.append(_Source(frame, match, self._study))
        return None

    def block(self, box: Box) -> tuple[Results, int] | None:
        """As `compute_block`, with the number of points that were reused. None if there are none."""
        if not self._sources:
            return None
        study, shape = self._study, extent(box)
        missing, count = np.ones(shape, bool), math.prod(shape)
        results = {n: np.empty((count, *study.further_shape(n)), v.kind.dtype) for n, v in study.variables.items()}
        for source in self._sources:
            source.copy(box, missing, self._cost, results)
        reused = count - int(np.count_nonzero(missing))
        most = int((self._cost * reused + _NEGLIGIBLE) / _BOX)
        if not reused or len(boxes := list(islice(_boxes(missing), most + 1))) > most:
            return None
        results = {name: array.reshape(shape + array.shape[1:]) for name, array in results.items()}
        for picks in boxes:
            index = tuple(pick + part.start for pick, part in zip(picks, box, strict=True))
            for name, values in compute_block(study, index).items():
                results[name][np.ix_(*picks)] = values
        return results, reused

    def expected(self, box: Box) -> int:
        """How many points of a block would be reused, if all are sound. No result is read."""
        missing = np.ones(extent(box), bool)
        for source in self._sources:
            for place, targets, _ in source.needed(box, missing, self._cost):
                missing.reshape(-1)[targets] = not source.has(place)
        return missing.size - int(np.count_nonzero(missing))

    def report(self, reused: float) -> str:
        words = f"{round(reused):,} of {self._study.size:,} points"
        if self._quicker_to_compute and not reused:
            return f"{words}, since computing them is quicker than reading them"
        return words

    def warn_if_idle(self, reused: int) -> None:
        """After some blocks were computed. These causes show only then."""
        if self._sources and not reused:
            message = (
                "Nothing was reused. No old point has all of a new point's values together, or those that do are "
                "pending, failed, damaged or too thinly spread to be worth reading."
            )
            warnings.warn(message, ReuseWarning, stacklevel=4)


def _extras_change_bits(old: Study, new: Study) -> bool:
    """Some outputs, such as the defect, change how a point is computed. This runs a sample with and without them."""
    if old.variables.keys() == new.variables.keys():
        return False
    given, models = Sample.of(old).given, (Model(old, [*s.variables, *_TELLING], cells=FEW_CELLS) for s in (old, new))
    full, fewer = (by_count(model, given, None) for model in models)
    return any(values.tobytes() != full[name].tobytes() for name, values in fewer.items())


def locate(reuse: Any, store: Store | None, options: Mapping[str, Any] | None) -> list[Location]:
    """The stores that a user names for reuse. The `options` go only to one kind of URL: that of the first."""
    stores = [] if reuse is None else list(reuse) if isinstance(reuse, list | tuple) else [reuse]
    if not all(isinstance(old, str | os.PathLike) and os.fspath(old) for old in stores):
        raise StudyError('reuse takes the path or URL of a stored cube, or a list of them, as in reuse="scan.zarr".')
    schemes = [str(name).partition("://")[0] if "://" in str(name) else None for name in (store, *stores)]
    first = next((scheme for scheme in schemes if scheme not in (None, "file")), None)
    found = [Location(old, options if own == first else None) for old, own in zip(stores, schemes[1:], strict=True)]
    for old, new in product(found, [] if store is None or not found else [Location(store, options)]):
        one, other = sorted((old.address, new.address), key=len)
        if other.startswith(one):
            raise StudyError(
                f"reuse: {old} {'is the store itself' if one == other else 'and the store lie one inside the other'}. "
                "An old cube is only read, so give the new one another store. To finish a run, leave out reuse."
            )
    return found


def _opened(location: Location) -> Frame:
    try:
        with location.explained():
            frame = Frame.open(location)
            frame.chunks(frame.study())
    except (StudyError, RunError) as error:
        raise StudyError(f"reuse: {error}") from None
    return frame


def _boxes(mask: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Cover a mask with products of positions along each dimension, so that each is computed as a grid.

    If the mask is all but one such product, that takes at most one for each dimension.
    """
    if mask.all():
        yield tuple(map(np.arange, mask.shape))
    elif mask.ndim == 1 and mask.any():
        yield (np.flatnonzero(mask),)
    elif mask.any():
        alike = defaultdict(list)
        for i, row in enumerate(np.packbits(mask.reshape(len(mask), -1), axis=1)):
            alike[row.tobytes()].append(i)
        for members in alike.values():
            yield from ((np.array(members), *rest) for rest in _boxes(mask[members[0]]))
