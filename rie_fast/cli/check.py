"""`rie info` and `rie verify`"""

import json
from typing import Annotated, Any

import typer

from rie_fast.cli.options import StorageOptions, Store, assignments
from rie_fast.errors import RunError

_MOST_LINES = 200


def _open(store: str, storage_options: list[str] | None) -> tuple[Any, Any, Any]:
    from rie_fast.storage.frame import Frame
    from rie_fast.storage.location import Location

    location = Location(store, assignments(storage_options, "--storage-option"))
    with location.explained():
        frame = Frame.open(location)
        study = frame.study()
        return frame, study, frame.chunks(study)


def info(
    store: Store,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON for a program to read.")] = False,
    storage_options: StorageOptions = None,
) -> None:
    """Show a cube's study, its axes, the share that is done, and its points by regime and status."""
    frame, study, chunks = _open(store, storage_options)
    from rie_fast.cli import report
    from rie_fast.engine.execute import thread_count
    from rie_fast.engine.verify import audit
    from rie_fast.model.outputs import Regime, Status
    from rie_fast.storage.contents import stored_versions

    with frame.location.explained():
        found = audit(
            study, chunks, thread_count(None), tuple(n for n in ("regime", "switched", "status") if n in study.outputs)
        )
    census = found.census
    done = study.size - census.status[Status.pending]
    if as_json:
        facts = {
            "title": study.title,
            "format_version": frame.attrs["format_version"],
            "fingerprint": study.fingerprint,
            "study": json.loads(frame.attrs["study"]),
            "versions": stored_versions(frame.attrs)[0],
            "axes": dict(zip(study.dims, study.shape, strict=True)),
            "points": study.size,
            "done": done,
            "share_done": done / study.size,
            "partial": done < study.size,
            "regime": {code.name: census.regime[code] for code in Regime} if "regime" in study.outputs else {},
            "status": {code.name: census.status[code] for code in Status},
        }
        print(json.dumps(facts, indent=2))
        return
    print(study)
    if done == study.size:
        print(f"{store} is complete: 100% done.")
    else:
        share = min(done / study.size, 0.999)
        print(f"{store} is partial: {share:.1%} done. Run the study again to finish it.")
    print(*report.census_lines(study, census), sep="\n")


def verify(
    store: Store,
    seed: Annotated[int | None, typer.Option(min=0, help="Fix the random sample.")] = None,
    storage_options: StorageOptions = None,
) -> None:
    """Check every chunk of a cube, and recompute a random sample of its points without the shortcuts."""
    frame, study, chunks = _open(store, storage_options)
    from rie_fast.checks.convergence import against_steps
    from rie_fast.checks.sample import Sample
    from rie_fast.cli.report import count
    from rie_fast.engine.execute import thread_count
    from rie_fast.engine.verify import audit, audit_frame, recompute

    with frame.location.explained():
        found = audit(study, chunks, thread_count(None))
        faults = audit_frame(study, frame, chunks) | dict(sorted(found.faults.items()))
        points, wrong = recompute(study, chunks, found.sound, seed)
    second = against_steps(Sample.of(study, seed=seed))
    lines = [f"{fault}: {key}" for key, fault in faults.items()] + [f"wrong: {line}" for line in wrong]
    lines += [f"in doubt: {line}" for line in second.faults]
    for line in lines[:_MOST_LINES]:
        print(line)
    if len(lines) > _MOST_LINES:
        print(f"and {len(lines) - _MOST_LINES:,} more")
    print(f"{count(len(found.sound), 'block')} sound. {count(points, 'point')} recomputed without the shortcuts.")
    if second.points:
        print(
            f"The exact viscous solver was compared with very small steps at {count(second.points, 'point')}. "
            f"They differ by at most {second.worst:.0e} of the range that the state covers."
        )
    if wrong:
        raise RunError(f"{store} holds wrong values. Compute it again with `rie run --overwrite`.")
    if faults or found.absent:
        problems = [f"{count(len(faults), 'file')} missing or damaged"] if faults else []
        problems += [f"{count(found.absent, 'block')} pending"] if found.absent else []
        raise RunError(f"{store} is not whole, with {' and '.join(problems)}. `rie run` repairs and finishes it.")
    if second.faults:
        raise RunError(
            f"Two methods disagree on {store}. Unless those points are on the very edge of switching, one method has "
            "a fault. Do not rely on the exact values there, and please report the study."
        )
    print(f"{store} is sound: all agree.")
