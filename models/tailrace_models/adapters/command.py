"""Any program, from a model.yaml alone."""

import filecmp
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from tailrace.schema.fields import WHOLE, Name, Positive, field_error
from tailrace.simulation.segments.checkpoints import is_one_file, state_files
from tailrace.simulation.segments.program import Program, Run, SegmentFailed
from tailrace.simulation.segments.segment import MAX_SEED
from tailrace.tables.output import Output, read_output
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal
from tailrace_models.adapters.declaration import Command, Count, Inside, Launched, ready_states
from tailrace_models.adapters.gridded import from_netcdf
from tailrace_models.adapters.launchers import failure, launch
from tailrace_models.adapters.model_files import ModelFiles
from tailrace_models.adapters.perturbations import FilePerturbation
from tailrace_models.adapters.placeholders import Placeholders, fill, read_template, write_filled
from tailrace_models.adapters.timing import Span, own_rows
from tailrace_models.params import Params

_EXTRACTED = "tailrace.extracted"
_MARK_OF_NEW = re.compile(r"^new_|[._]new\b|_out\b")
_OLD_MTIME = 10**9  # set on a state's files, to detect a run that rewrites none


def _named_after_itself(given: Any) -> Any:
    """A list stands for a mapping in which each name is its own source."""
    is_names = isinstance(given, list) and all(isinstance(each, str) for each in given)
    return {each: each for each in given} if is_names else given


Perturb = Annotated[
    Annotated[FilePerturbation, Tag("(other)")] | Annotated[Command, Tag("(list)")],
    Discriminator(lambda given: "(list)" if isinstance(given, list | str) else "(other)"),
]
Sources = Annotated[dict[Inside, str], BeforeValidator(_named_after_itself)]


class CommandModel(Launched):
    dt: Positive
    segment_steps: Count
    observables: Annotated[dict[Name, str], BeforeValidator(_named_after_itself)]
    start: Command | None = None
    start_from: str | None = None
    advance: Command
    perturb: Perturb | None = None
    state: Annotated[list[Inside], Field(min_length=1)]
    rename: dict[Inside, Inside] = {}
    output: Inside | None = None
    extract: Command | None = None
    output_every: Count = 1
    time: str | None = None  # the output's column or variable, or `none`
    templates: Sources = {}
    links: Sources = {}
    stdin: Inside | None = None
    fields: Annotated[dict[Name, str], BeforeValidator(_named_after_itself)] = {}
    fields_from: Inside | None = None  # a NetCDF file; `output` by default
    land: str | None = None  # the variable that is 1 on land
    # With fewer seeds, two copies of a state would too often get the same one.
    max_seed: Annotated[int, Field(ge=30_000, le=MAX_SEED), WHOLE] = MAX_SEED

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.start is None) == (self.start_from is None):
            raise field_error("start", "give either a command, or start_from: a folder of states")
        if self.output is None and self.extract is None:
            raise field_error("output", "is missing; name the file, or give an extract command")
        if self.fields and not (self.fields_from or self.output):
            raise field_error("fields_from", "is missing; name the NetCDF file with the fields")
        return self

    def add_files(self, folder: Path, files: ModelFiles) -> None:
        for place in (*self.links.values(), *filter(None, [self.start_from])):
            files.add(folder / place, searched=place != self.start_from)
        for place in self.templates.values():
            files.add_template(folder / place)
        commands = self.start, self.advance, self.perturb, self.extract
        self.add_commands(files, *(each for each in commands if isinstance(each, list)))

    def program(self, folder: Path, params: Params) -> Program:
        return CommandProgram(self, folder, params)


class CommandProgram(Program):
    def __init__(self, model: CommandModel, folder: Path, params: Params) -> None:
        self._model, self._folder, self.state = model, folder, tuple(model.state)
        self._placeholders = Placeholders(
            folder, model.dt, model.all_params(), params, model.max_seed
        )
        self._templates = {to: read_template(folder / each) for to, each in model.templates.items()}
        self._placeholders.check("templates", self._templates.values())
        for key in ("start", "advance", "perturb", "extract"):
            if isinstance(words := getattr(model, key), list):
                self._placeholders.check(key, words)
        for source in model.links.values():
            if not (folder / source).exists():
                raise refusal("links", f"there is no {source} in the model's folder")
        self._starts = [] if model.start_from is None else self._ready_states(model.start_from)

        noisy = model.perturb is None
        traits = model.traits(
            model.dt,
            model.segment_steps,
            model.observables,
            noisy,
            model.output_every,
            model.fields,
        )
        texts = (
            [*model.perturb, *self._templates.values()] if isinstance(model.perturb, list) else None
        )
        self.traits = replace(traits, adjustable=texts is None or "{amplitude}" in "".join(texts))

    def start(self, run: Run, seed: int) -> Floats | None:
        model, values = self._model, self._placeholders.values(seed)
        if model.start is None:
            chosen = self._starts[seed % len(self._starts)]
            if chosen.is_dir():
                shutil.copytree(
                    chosen, run.folder, copy_function=shutil.copyfile, dirs_exist_ok=True
                )
            else:
                shutil.copyfile(chosen, run.folder / self.state[0])
            if missing := [each for each in self.state if not state_files(run.folder, [each])]:
                raise SegmentFailed(f"The start {chosen.name} has no {missing[0]}.")
            return None
        command = self._launch(run, model.start, values, main=True)
        self._take_state(run, command)
        output = run.folder / (model.output or _EXTRACTED)
        if model.extract or not (output.exists() and output.stat().st_size):
            return None
        rows = self._observed(run, command, values).rows
        return rows[-1] if len(rows) else None

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        how = self._model.perturb
        if isinstance(how, FilePerturbation):
            how.apply(run.folder, seed, amplitude)
        else:
            self._launch(run, how or [], self._placeholders.values(seed, amplitude=amplitude))

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        model, values = self._model, self._placeholders.values(seed, steps, age)
        state = state_files(run.folder, self.state)
        for file in state:
            os.utime(run.folder / file, (_OLD_MTIME, _OLD_MTIME))
        for output in (model.output, model.fields_from):
            if output and Path(output) not in state:  # a perturbation may have left one
                (run.folder / output).unlink(missing_ok=True)
        command = self._launch(run, model.advance, values, main=True, stdin=model.stdin)
        self._take_state(run, command)
        self._check_renewed(run, command)
        (rows, times), every = self._observed(run, command, values), model.output_every
        span = Span(wanted := steps // every, age // every, model.dt * every, times)
        if len(rows) not in (wanted, wanted + 1):  # some programs first report where they began
            trouble = f"gave {len(rows)} rows of output for {steps} steps, not {wanted}"
            raise failure(run.folder, command, trouble)
        if not np.isfinite(rows).all():
            raise failure(run.folder, command, "gave an observable that is NaN or infinite")
        try:
            rows = own_rows(Output(rows, times), span)
        except ValueError as error:
            raise failure(run.folder, command, f"gave output whose {error}") from None
        for name in run.wanted_fields:
            file, variable = (
                run.folder / (model.fields_from or model.output or ""),
                model.fields[name],
            )
            try:
                run.fields[name] = from_netcdf(file, variable, model.land, span, model.time)
            except (OSError, ValueError, RuntimeError, MemoryError) as error:
                trouble = f"gave no field {name} in NetCDF: {error}".rstrip("?")
                raise failure(run.folder, command, trouble) from None
        return rows

    def _ready_states(self, place: str) -> list[Path]:
        found = ready_states(self._folder, place)
        if not is_one_file(self.state) and not all(each.is_dir() for each in found):
            raise refusal("start_from", "a state of several files needs a folder of its own there")
        return found

    def _launch(
        self,
        run: Run,
        words: list[str],
        values: Mapping[str, str],
        main: bool = False,
        **files: Any,
    ) -> str:
        for target, template in self._templates.items():
            write_filled(run.folder / target, template, values)
        for target, source in self._model.links.items():
            if not (link := run.folder / target).is_symlink():
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(self._folder / source)
        return launch(self._model, run, [fill(word, values) for word in words], main=main, **files)

    def _take_state(self, run: Run, command: str) -> None:
        """Status 0 proves nothing: many programs stop quietly when they cannot go on."""
        for source, target in self._model.rename.items():
            if (run.folder / source).exists():
                (run.folder / source).replace(run.folder / target)
        times = set()
        for pattern in self.state:
            files = [(run.folder / file).stat() for file in state_files(run.folder, [pattern])]
            if not any(file.st_size for file in files):
                raise failure(run.folder, command, f"left no {pattern}, or an empty one")
            times |= {file.st_mtime for file in files}
        if times == {_OLD_MTIME}:
            raise failure(run.folder, command, "ended with status 0, but wrote no new state")

    def _check_renewed(self, run: Run, command: str) -> None:
        """A file of the state, such as a grid, may stay as it is, unless a new one is meant."""
        kept = state_files(run.folder, self.state)
        if not (stale := {f for f in kept if (run.folder / f).stat().st_mtime == _OLD_MTIME}):
            return
        for source, target in self._model.rename.items():
            if (files := state_files(run.folder, [target])) and stale.issuperset(files):
                trouble = f"wrote no {source}, so {target} would never change; correct `rename`"
                raise failure(run.folder, command, trouble)
        model = self._model
        others = {*state_files(run.folder, ["*"])} - {*kept}
        others -= {Path(each) for each in (model.output, model.fields_from) if each}
        for new in sorted(others - {*map(Path, (*model.templates, *model.links))}):
            for old in stale:
                if _replaces(run.folder / new, run.folder / old):
                    trouble = f"wrote {new}, but left the state's {old} as it was. If that is its "
                    trouble += (
                        f"new state, add `rename: {{{new}: {old}}}`, or else add it to `state`"
                    )
                    raise failure(run.folder, command, trouble)

    def _observed(self, run: Run, command: str, values: Mapping[str, str]) -> Output:
        model, names = self._model, list(self._model.observables.values())
        if model.extract:
            words = [fill(word, values) for word in model.extract]
            command = launch(model, run, words, main=False, stdout=_EXTRACTED)
        file = run.folder / (model.output or _EXTRACTED)
        try:
            return read_output(file, names, model.time)
        except FileNotFoundError:
            raise failure(run.folder, command, f"wrote no {model.output}") from None
        except (OSError, ValueError, RuntimeError, MemoryError) as error:
            trouble = f"gave output that cannot be read: {error}".rstrip("?")
            raise failure(run.folder, command, trouble) from None


def _replaces(new: Path, old: Path) -> bool:
    """Say whether a file is named like a later version of another, and differs from it."""
    is_named_so = old.name in (new.name, _MARK_OF_NEW.sub("", new.name))
    return is_named_so and not filecmp.cmp(new, old, shallow=False)
