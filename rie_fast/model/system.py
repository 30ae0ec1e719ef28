"""The physical system that a study names: its landscape and loading, and the parameters that they need."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from rie_fast.errors import StudyError, suggest
from rie_fast.formulas import hints
from rie_fast.formulas.parse import FUNCTIONS, NAME, Formula, parse
from rie_fast.model import parameters as known
from rie_fast.model import stages
from rie_fast.model.landscapes import LANDSCAPES
from rie_fast.model.loading import CYCLES_RULE, PROTOCOLS, RESPONSES, Record
from rie_fast.model.parameters import MAX_MARKS, PARAMETERS, PER_MARK, Rule
from rie_fast.model.records import is_frame, read_record
from rie_fast.model.stages import Stages

DISSIPATIONS = ("separate", "euclidean")


@dataclass(frozen=True, eq=False)
class System:
    """Each of `landscape`, `protocol` and `responses` is a built-in's name or a user's own."""

    landscape: str | Formula
    protocol: str | Formula | Record | Stages
    responses: tuple[str | Formula, ...]  # one for each mark
    marks: tuple[str, ...]  # empty for the scalar state q
    dissipation: str

    @cached_property
    def energy(self) -> Formula:
        if isinstance(self.landscape, Formula):
            return self.landscape
        return parse(LANDSCAPES[self.landscape].formula)

    @cached_property
    def loads(self) -> tuple[Formula, ...]:
        return tuple(r if isinstance(r, Formula) else parse(RESPONSES[r].formula) for r in self.responses)

    @cached_property
    def landscape_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.energy.names if name not in (self.marks or ("q",)))

    @property
    def survey_names(self) -> tuple[str, ...]:
        """For one mark: the parameters on which the list of its wells depends."""
        return "q0", "q_lower", "q_upper", *self.landscape_names

    @cached_property
    def protocol_names(self) -> tuple[str, ...]:
        if isinstance(self.protocol, Record):
            return ()
        if isinstance(self.protocol, Stages):
            return self.protocol.names
        if isinstance(self.protocol, Formula):
            return tuple(dict.fromkeys(("T", *(name for name in self.protocol.names if name != "t"))))
        protocol = PROTOCOLS[self.protocol]
        return ("S_max", "T", *(["n_cycles"] if protocol.periodic else []), *protocol.parameters)

    @cached_property
    def timing_names(self) -> tuple[str, ...]:
        """The parameters of `span`."""
        if isinstance(self.protocol, Stages):
            return self.protocol.timing_names
        return () if isinstance(self.protocol, Record) else ("T",)

    def span(self, values: Mapping[str, Any]) -> tuple[float, Any]:
        """The times at which the protocol begins and ends."""
        if isinstance(self.protocol, Record):
            return self.protocol.t[0], self.protocol.t[-1]
        return 0.0, self.protocol.duration(values) if isinstance(self.protocol, Stages) else values["T"]

    @property
    def only_holds(self) -> bool:
        """Whether the stimulus is constant but for instant changes."""
        return isinstance(self.protocol, Stages) and self.protocol.only_holds

    @cached_property
    def loading_names(self) -> tuple[str, ...]:
        responding = (name for load in self.loads for name in load.names if name != "S")
        return tuple(dict.fromkeys((*self.protocol_names, *responding)))

    @cached_property
    def state_names(self) -> dict[str, str]:
        """The thresholds, starts, bounds and viscosity, each with the built-in parameter that it is like."""
        shared = {"epsilon": "epsilon"}
        if not self.marks:
            return {name: name for name in PER_MARK} | shared
        kinds: tuple[str, ...] = PER_MARK
        if self.dissipation == "euclidean":
            shared["rho"], kinds = "rho", PER_MARK[2:]
        return {f"{kind}_{mark}": kind for kind in kinds for mark in self.marks} | shared

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.state_names, *self.landscape_names, *self.loading_names)))

    @property
    def _built_in_names(self) -> dict[str, str]:
        names = [*self.landscape_names] if isinstance(self.landscape, str) else []
        names += self.protocol_names if isinstance(self.protocol, str) else ["T"] * isinstance(self.protocol, Formula)
        for response, load in zip(self.responses, self.loads, strict=True):
            names += [name for name in load.names if name != "S" and isinstance(response, str)]
        return {name: name for name in names} | self.state_names

    @property
    def features(self) -> set[str]:
        """What the landscape does, in the words of `Output.needs`."""
        if isinstance(self.landscape, Formula):
            return {"jumps", "newton"}
        built_in = LANDSCAPES[self.landscape]
        return {word for word, has in (("jumps", built_in.two_wells), ("newton", built_in.newton)) if has}

    def defaults(self, given: Collection[str]) -> dict[str, float | str]:
        hidden = known.BUILT_IN_ONLY - set(self._built_in_names)
        hidden |= set(known.NOT_IN_STAGES if isinstance(self.protocol, Stages) else ())
        defaults = {name: entry.default for name, entry in PARAMETERS.items() if name not in hidden}
        if isinstance(self.landscape, str) and LANDSCAPES[self.landscape].two_wells:
            defaults["q0"] = "-a"
        for mark in self.marks:
            defaults |= {f"{kind}_{mark}": kind for kind in PER_MARK}
            if "rho_down" not in given:
                defaults[f"rho_down_{mark}"] = f"rho_{mark}"
        return defaults

    def rules(self) -> list[Rule]:
        """What the values must satisfy. The rules on single parameters come first."""
        kinds = self._built_in_names
        rules = [
            known.limit_rule(name, PARAMETERS[kinds[name]].limit if name in kinds else known.FINITE)
            for name in self.names
        ]
        rules += [known.bounds_rule(f"_{mark}") for mark in self.marks] or [known.bounds_rule()]
        if isinstance(self.landscape, str):
            rules += LANDSCAPES[self.landscape].rules
        if isinstance(self.protocol, str):
            rules += PROTOCOLS[self.protocol].rules
        if isinstance(self.protocol, Stages):
            rules += self.protocol.rules()
        return rules + ([CYCLES_RULE] if "n_cycles" in kinds else [])


def read_system(keys: Mapping[str, Any], given: Collection[str], folder: Path) -> System:
    """Read the study keys that describe the system. `given` are the names under `parameters`."""
    marks = _read_marks(keys["marks"])
    landscape = _read_choice(keys["landscape"], "landscape", LANDSCAPES, marks or ("q",))
    for variable in marks or ("q",):
        if variable not in getattr(landscape, "names", ("q",)):
            hint = next(filter(None, map(hints.for_a_name, getattr(landscape, "names", ()))), "")
            raise StudyError(
                f"landscape: it does not depend on {variable}. {hint + ' ' * bool(hint)}"
                f"Give a formula in {', '.join(marks) or 'q'}"
                + ("." if marks else f", or one of {', '.join(LANDSCAPES)}.")
            )
    responses = keys["response"]
    if not isinstance(responses, list | tuple):
        responses = [responses] * (len(marks) or 1)
    elif len(responses) != len(marks):
        wanted = f"one entry for each of {', '.join(marks)}" if marks else "`marks`. Give one response"
        raise StudyError(f"response: a list of responses needs {wanted}.")
    dissipation = keys["dissipation"]
    if dissipation is not None and not marks:
        raise StudyError("dissipation: it chooses how coupled marks resist. Add `marks`, or remove it.")
    if dissipation is not None and str(dissipation) not in DISSIPATIONS:
        raise StudyError(f"dissipation: {dissipation!r} is unknown. {suggest(dissipation, DISSIPATIONS)}")
    return System(
        landscape,
        _read_protocol(keys["protocol"], given, folder),
        tuple(_read_choice(entry, "response", RESPONSES, ("S", *given)) for entry in responses),
        marks,
        dissipation or DISSIPATIONS[0],
    )


def _read_marks(marks: Any) -> tuple[str, ...]:
    if marks is None:
        return ()
    if not isinstance(marks, list | tuple) or not 2 <= len(marks) <= MAX_MARKS:
        raise StudyError(f"marks: give a list of 2 to {MAX_MARKS} names. For one mark, leave it out and use q.")
    for mark in marks:
        if not isinstance(mark, str) or not NAME.fullmatch(mark) or mark in (*FUNCTIONS, "pi"):
            raise StudyError(f"marks: {mark!r} cannot be a name in a formula. Use letters and digits.")
        if marks.count(mark) > 1 or mark == "down" or mark.startswith("down_"):
            raise StudyError(f"marks: '{mark}' makes the name rho_{mark} ambiguous. Rename it.")
    return tuple(marks)


def _read_choice(text: Any, key: str, built_in: Collection[str], bare: Collection[str]) -> str | Formula:
    """A built-in's name or a formula. A lone word that is not in `bare` is taken for a misspelt name."""
    if isinstance(text, Formula):
        return text
    if not isinstance(text, str):
        raise StudyError(f"{key}: give one of {', '.join(built_in)}, or a formula as text.")
    if text in built_in:
        return text
    words = text.replace("-", " ").split()
    spelt_apart = "_".join(words).lower() in built_in
    if spelt_apart or (NAME.fullmatch(text.strip()) and text.strip() not in bare):
        raise StudyError(f"{key}: '{text}' is unknown. {hints.for_a_name(text) or suggest(text, built_in)}")
    return parse(text, key)


def _read_protocol(protocol: Any, given: Collection[str], folder: Path) -> str | Formula | Record | Stages:
    if isinstance(protocol, Record | Stages):
        return protocol
    if isinstance(protocol, Mapping) and {str(key).lower() for key in protocol} & {*stages.KEYS, "stage"}:
        return stages.read_stages(protocol)
    if isinstance(protocol, list | tuple):
        raise StudyError("protocol: a list of stages goes under its key, as in protocol = { stages = [...] }.")
    if isinstance(protocol, Mapping) or is_frame(protocol):
        return read_record(protocol, folder)
    return _read_choice(protocol, "protocol", PROTOCOLS, ("t", "S_max", *given))
