"""The keys that every model.yaml can have."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tailrace.schema.fields import (
    WHOLE,
    FormulaText,
    Label,
    Name,
    NotNegative,
    Number,
    Positive,
    Section,
)
from tailrace.schema.job import Season, Units
from tailrace.simulation.dates import Clock
from tailrace.simulation.segments.program import Program, ProgramTraits
from tailrace.util.errors import refusal
from tailrace.util.formatting import time_at
from tailrace_models.adapters.model_files import ModelFiles
from tailrace_models.params import Param, Params

MAX_OBSERVABLES = 256
# The keys that say how a model is described, scheduled or admitted, and change none of its digits.
_INCIDENTAL = {"description", "units", "season", "accepts_states", "timeout", "launcher", "params"}


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError("must be a list of words, as in [./sim, run], since no shell splits it")
    return value


def _inside(text: str) -> str:
    if not text or Path(text).is_absolute() or ".." in Path(text).parts:
        raise ValueError("must be a path inside the folder that the program runs in")
    return text


def _true_or_yearly(value: Any) -> Any:
    if not isinstance(value, bool) and value != "yearly":
        raise ValueError("must be true, false or yearly")
    return value


Stationary = Annotated[bool | Literal["yearly"], BeforeValidator(_true_or_yearly)]
Words = Annotated[list[FormulaText], BeforeValidator(_listed)]
Command = Annotated[Words, Field(min_length=1)]
Inside = Annotated[str, AfterValidator(_inside)]
Count = Annotated[int, Field(ge=1, le=10**9), WHOLE]


def ready_states(folder: Path, place: str) -> list[Path]:
    """Those of `start_from`."""
    if found := sorted(each for each in (folder / place).glob("*") if each.name[0] != "."):
        return found
    raise refusal("start_from", f"{place} is not a folder that holds any states")


class DeclaredParam(Section):
    default: int | Number
    description: Label = ""
    least: Number | None = None
    most: Number | None = None
    whole: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_a_bare_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"default": given}

    def as_param(self) -> Param:
        limits = self.model_dump(include={"least", "most"}, exclude_none=True)
        return Param(self.default, self.description, whole=self.whole, **limits)


class Launcher(Section):
    kind: Literal["local", "slurm"] = "local"
    prefix: Words = []  # put before the simulator, such as [mpirun, -n, 4]
    options: Words = []  # for sbatch
    max_jobs: Annotated[int, Field(ge=1, le=10_000), WHOLE] = 1000  # submitted at once

    @model_validator(mode="before")
    @classmethod
    def _from_a_bare_kind(cls, given: Any) -> Any:
        return {"kind": given} if isinstance(given, str) else given

    @property
    def cores(self) -> int:
        """As far as the usual options of mpirun, srun and sbatch tell."""
        text = " ".join([*self.options, *self.prefix])

        def asked(*flags: str) -> int:
            found = re.findall(rf"(?:^| )(?:{'|'.join(flags)})[ =]?(\d{{1,6}})\b", text)
            return max([1, *map(int, found)])

        by_nodes = asked("-N", "--nodes") * asked("--ntasks-per-node")
        return max(asked("-np?", "--ntasks"), by_nodes) * asked("-c", "--cpus-per-task")


class Declaration(Section):
    adapter: str
    description: Label = ""
    params: dict[Name, DeclaredParam] = {}
    stationary: Stationary = False
    start_date: str | None = None  # of a state that `start` makes, or that `start_from` holds
    calendar: str = "standard"
    autonomous: bool = True
    spinup: NotNegative = 0.0
    memory: NotNegative = 0.0
    perturbation: Positive = 1e-3
    units: Units = {}
    season: Season | None = None
    accepts_states: bool = False

    def completed(self, folder: Path, digest: str) -> "Declaration":
        """Load whatever the file leaves to the model's own code."""
        return self

    def defining_keys(self) -> dict[str, Any]:
        """Return those that bear on the digits. One that has its default is left out."""
        keys = self.model_dump(mode="json", exclude=_INCIDENTAL, exclude_defaults=True)
        defaults = {name: each.default for name, each in sorted(self.params.items())}
        keys |= {"time_unit": self.units.get("time")} if self.start_date else {}
        return keys | ({"params": defaults} if defaults else {})

    def add_files(self, folder: Path, files: ModelFiles) -> None:
        """Add the programs, sources, templates and starts that it names."""
        raise NotImplementedError

    def all_params(self) -> dict[str, Param]:
        return {key: each.as_param() for key, each in self.params.items()}

    def program(self, folder: Path, params: Params) -> Program:
        raise NotImplementedError

    def clock(self, dt: float) -> Clock | None:
        if self.start_date:
            return Clock.of(self.start_date, self.calendar, dt, self.units.get("time"))
        if "calendar" in self.model_fields_set or self.stationary == "yearly":
            raise refusal(
                "start_date", "is missing; a calendar or seasons need the date of a start"
            )
        return None

    def traits(
        self,
        dt: float,
        segment_steps: int,
        observables: Any,
        noisy: bool,
        output_every: int = 1,
        fields: Any = (),
    ) -> ProgramTraits:
        def steps(duration: float) -> int:
            return round(duration / dt / output_every) * output_every

        clock, yearly = self.clock(dt), self.stationary == "yearly"
        year = Season(name="year", length=time_at(clock.year, dt)) if clock and yearly else None
        return ProgramTraits(
            dt,
            segment_steps,
            tuple(observables),
            output_every,
            perturbation=None if noisy else self.perturbation,
            declares_perturbation="perturbation" in self.model_fields_set,
            stationary=self.stationary is True,
            autonomous=self.autonomous and not yearly,
            clock=clock,
            yearly=yearly,
            spinup_steps=steps(self.spinup),
            memory_steps=steps(self.memory),
            fields=tuple(fields),
            units=self.units,
            season=year or self.season,
            accepts_states=self.accepts_states,
        )


class Launched(Declaration):
    """The extra keys of a model that runs as a separate program."""

    timeout: Positive = 86_400.0  # seconds, for one command
    launcher: Launcher = Launcher()
    environment: dict[str, FormulaText] = {}

    def add_commands(self, files: ModelFiles, *commands: list[str]) -> None:
        for words in commands:
            files.add_command(words, self.environment.get("PATH"))
        for value in self.environment.values():
            files.add_named_in(value)

    def traits(self, *arguments: Any, **options: Any) -> ProgramTraits:
        launcher, traits = self.launcher, super().traits(*arguments, **options)
        batch_jobs = launcher.max_jobs if launcher.kind == "slurm" else 0
        return replace(traits, cores=launcher.cores, batch_jobs=batch_jobs)
