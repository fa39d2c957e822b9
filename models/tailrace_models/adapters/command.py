"""Any program, from a model.yaml alone."""

import contextlib
import glob
import re
import shutil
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
from tailrace.util.files import remove
from tailrace_models.adapters import run_files
from tailrace_models.adapters.declaration import Command, Count, Inside, Launched, ready_states
from tailrace_models.adapters.gridded import from_netcdf
from tailrace_models.adapters.launchers import failure, launch
from tailrace_models.adapters.model_files import ModelFiles
from tailrace_models.adapters.perturbations import FilePerturbation
from tailrace_models.adapters.placeholders import (
    Placeholders,
    Values,
    fill,
    read_template,
    write_filled,
)
from tailrace_models.adapters.timing import Span, joined, last_iterations, own_rows
from tailrace_models.params import Params

_EXTRACTED = "tailrace.extracted"
_AMPLITUDE = re.compile(r"\{amplitude[:}]")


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
    discard_old: list[Inside] = []  # globs within the state, of which only the newest are needed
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
        for source, target in self.rename.items():
            if target.count("*") > source.count("*"):
                raise field_error("rename", f"{target} has more stars than {source}")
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
            folder, model.dt, model.all_params(), params, model.max_seed, model.clock(model.dt)
        )
        self._templates = {to: read_template(folder / each) for to, each in model.templates.items()}
        self._placeholders.check("templates", self._templates.values())
        for key in ("start", "advance", "perturb", "extract"):
            given = getattr(model, key) or []
            self._placeholders.check(key, given if isinstance(given, list) else [given.file])
        self._placeholders.check("rename", [*model.rename, *model.rename.values()])
        for key in ("output", "fields_from"):
            self._placeholders.check(key, [getattr(model, key) or ""])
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
        self.traits = replace(
            traits, adjustable=texts is None or bool(_AMPLITUDE.search("".join(texts)))
        )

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
        self._take_state(run, command, values)
        outputs = run_files.matching(run.folder, fill(model.output or _EXTRACTED, values))
        if model.extract or not any(each.stat().st_size for each in outputs):
            return None
        rows = self._observed(run, command, values).rows
        return rows[-1] if len(rows) else None

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        how, values = self._model.perturb, self._placeholders.values(seed, 0, run.age, amplitude)
        if isinstance(how, FilePerturbation):
            how.model_copy(update={"file": fill(how.file, values)}).apply(
                run.folder, seed, amplitude
            )
        else:
            self._launch(run, how or [], values)

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        model, values = self._model, self._placeholders.values(seed, steps, age)
        earlier = self._before_a_run(run, values)
        command = self._launch(run, model.advance, values, main=True, stdin=model.stdin)
        self._take_state(run, command, values)
        self._check_renewed(run, command, values)
        output, every = self._observed(run, command, values), model.output_every
        wanted = steps // every
        is_appended = earlier > 0 and len(output.rows) > wanted + 1
        rows, times = last_iterations(output.after(earlier) if is_appended else output, wanted)
        span = Span(wanted, age // every, model.dt * every, times)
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
            pattern = fill(model.fields_from or model.output or "", values)
            try:
                if is_appended and not model.fields_from:
                    raise ValueError("its output is appended to; name a new file in fields_from")
                file = run_files.only(run_files.written(run.folder, pattern), pattern)
                run.fields[name] = from_netcdf(
                    file, model.fields[name], model.land, span, model.time
                )
            except (OSError, ValueError, RuntimeError, MemoryError) as error:
                trouble = f"gave no field {name} in NetCDF: {error}".rstrip("?")
                raise failure(run.folder, command, trouble) from None
        for pattern in model.discard_old:
            run_files.discard_old(run.folder, pattern)
        return rows

    def _before_a_run(self, run: Run, values: Values) -> int:
        """Clear away old output. Return the rows that it has, if it is a part of the state."""
        model, state, earlier = self._model, state_files(run.folder, self.state), 0
        run_files.mark_as_old(run.folder, state)
        for pattern in filter(None, (model.output, model.fields_from)):
            for file in run_files.matching(run.folder, fill(pattern, values)):
                if file.relative_to(run.folder) not in state:  # a perturbation may have left it
                    remove(file)
                elif pattern == model.output and not glob.has_magic(pattern):
                    with contextlib.suppress(ValueError):
                        earlier = len(self._read([file]).rows)
        return earlier

    def _ready_states(self, place: str) -> list[Path]:
        found = ready_states(self._folder, place)
        if not is_one_file(self.state) and not all(each.is_dir() for each in found):
            raise refusal("start_from", "a state of several files needs a folder of its own there")
        return found

    def _launch(
        self,
        run: Run,
        words: list[str],
        values: Values,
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

    def _take_state(self, run: Run, command: str, values: Values) -> None:
        """Status 0 proves nothing: many programs stop quietly when they cannot go on."""
        for source, target in self._model.rename.items():
            try:
                run_files.rename(run.folder, fill(source, values), fill(target, values))
            except ValueError as error:
                raise failure(run.folder, command, f"{error}; correct `rename`") from None
        is_renewed = False
        for pattern in self.state:
            files = [run.folder / file for file in state_files(run.folder, [pattern])]
            if not any(file.stat().st_size for file in files):
                raise failure(run.folder, command, f"left no {pattern}, or an empty one")
            is_renewed |= not all(map(run_files.is_old, files))
        if not is_renewed:
            raise failure(run.folder, command, "ended with status 0, but wrote no new state")

    def _check_renewed(self, run: Run, command: str, values: Values) -> None:
        """A file of the state, such as a grid, may stay as it is, unless a new one is meant."""
        kept = state_files(run.folder, self.state)
        if not (stale := {f for f in kept if run_files.is_old(run.folder / f)}):
            return
        for source, target in self._model.rename.items():
            if (files := state_files(run.folder, [fill(target, values)])) and stale.issuperset(
                files
            ):
                trouble = f"wrote no {source}, so {target} would never change; correct `rename`"
                raise failure(run.folder, command, trouble)
        model = self._model
        others = {*state_files(run.folder, ["*"])} - {*kept}
        others -= {Path(fill(each, values)) for each in (model.output, model.fields_from) if each}
        for new in sorted(others - {*map(Path, (*model.templates, *model.links))}):
            for old in stale:
                if run_files.replaces(run.folder / new, run.folder / old):
                    trouble = f"wrote {new}, but left the state's {old} as it was. If that is its "
                    trouble += (
                        f"new state, add `rename: {{{new}: {old}}}`, or else add it to `state`"
                    )
                    raise failure(run.folder, command, trouble)

    def _observed(self, run: Run, command: str, values: Values) -> Output:
        model = self._model
        if model.extract:
            words = [fill(word, values) for word in model.extract]
            command = launch(model, run, words, main=False, stdout=_EXTRACTED)
        try:
            files = run_files.written(run.folder, fill(model.output or _EXTRACTED, values))
        except ValueError as error:
            raise failure(run.folder, command, str(error)) from None
        try:
            return self._read(files)
        except (OSError, ValueError, RuntimeError, MemoryError) as error:
            trouble = f"gave output that cannot be read: {error}".rstrip("?")
            raise failure(run.folder, command, trouble) from None

    def _read(self, files: list[Path]) -> Output:
        names = list(self._model.observables.values())
        return joined([read_output(file, names, self._model.time) for file in files])
