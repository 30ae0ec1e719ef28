"""Compute the blocks that a stored cube lacks."""

import math
from dataclasses import dataclass
from typing import Any

from rie_fast import checks
from rie_fast.engine.census import Census
from rie_fast.engine.compute import compute_block
from rie_fast.engine.execute import execute
from rie_fast.engine.plan import store_blocks
from rie_fast.engine.progress import progress_bar
from rie_fast.engine.reuse import Reuse
from rie_fast.errors import RunError
from rie_fast.model.study import Study
from rie_fast.storage.chunks import Chunks, Place
from rie_fast.storage.create import claim
from rie_fast.storage.location import Location


@dataclass
class _Job:
    """All that a worker needs: the study holds its own records and formulas."""

    study: Study
    chunks: Chunks
    reuse: Reuse

    def __call__(self, item: tuple[Place, bool]) -> Census:
        place, started = item
        faults: dict[str, str] = {}
        with self.chunks.location.explained():
            self.chunks.check_owner()
            if started:
                stored, faults = self.chunks.read(place)
                if not faults:
                    return Census.of(stored, kept=1)
        box = self.chunks.box(place)
        results, reused = self.reuse.block(box) or (compute_block(self.study, box), 0)
        with self.chunks.location.explained():
            self.chunks.write(place, results)
        repaired = bool(faults) and faults.get("status") != "missing"
        return Census.of(results, computed=1, repaired=repaired, reused=reused)

    def __repr__(self) -> str:
        return f"<blocks of {self.chunks.location}>"


def fill_store(
    study: Study, location: Location, *, workers: int, client: Any, progress: bool, overwrite: bool,
    reuse: Reuse | None = None,
) -> Census:  # fmt: skip
    """Create or resume the cube. On return every block is whole."""
    census = Census()
    with location.explained(), claim(location, study, store_blocks(study), overwrite) as chunks:
        checks.warn([checks.Sample.of(study)], stacklevel=4)  # only now, so that a store is refused at once
        started: Any = chunks.present().any(axis=0)
        with progress_bar(study.size, progress, client is not None) as advance:

            def done(item: tuple[Place, bool], result: Census) -> None:
                census.add(result)
                points = math.prod(part.stop - part.start for part in chunks.box(item[0]))
                advance(points * result.computed, points * result.kept)

            items = ((place, bool(started[place])) for place in chunks.places())
            execute(_Job(study, chunks, reuse or Reuse(study)), items, done, workers, client)
        chunks.check_owner()
        if missing := int((~chunks.present().all(axis=0)).sum()):
            raise RunError(
                f"{location} lacks {missing} blocks that were reported as written. Every worker must see the "
                "same store as the client, under the same name. Use a shared file system or an object store."
            )
    return census
