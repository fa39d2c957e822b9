"""An OpenFOAM case. Its checkpoint is the latest time folder."""

import contextlib
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tailrace.schema import grids
from tailrace.schema.fields import Name, Positive, Section, field_error
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.program import Program, Run, SegmentFailed
from tailrace.tables import BadTable, read_numbers
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal, unknown
from tailrace.util.files import remove
from tailrace_models.adapters.declaration import Command, Count, Inside, Launched
from tailrace_models.adapters.launchers import failure, launch
from tailrace_models.adapters.model_files import ModelFiles
from tailrace_models.adapters.openfoam import case as cases
from tailrace_models.adapters.openfoam.fields import CellField, cell_values, grid_of
from tailrace_models.adapters.openfoam.tables import read_column, without_brackets
from tailrace_models.adapters.placeholders import Placeholders, read_template, write_filled
from tailrace_models.params import Params

_UNUSED = "model_dir", "step", "end_step"  # placeholders on which a base run does not depend
_STATE = "state"
_DEBIAN = Path("/usr/share/openfoam")
_VELOCITIES = re.compile(
    r"internalField\s+nonuniform\s+List<vector>\s*\d+\s*\((.*?\))\s*\)\s*;", re.S
)
_OF_A_MOMENT = re.compile(r"moment|torque|pitch|yaw|roll|^c?m_?[xyz]?$", re.IGNORECASE)

# Of two entries of one name, OpenFOAM takes the later. Seventeen digits restart to the bit.
# Fields are written by the step's index, since releases count a runTime from different origins:
# openfoam.com's from this start, and openfoam.org's from the case's first.
_CONTROL = """
startFrom latestTime; stopAt endTime; endTime {end!r}; deltaT {dt!r}; adjustTimeStep no;
writeControl timeStep; writeInterval {end_index}; purgeWrite 0; runTimeModifiable false;
writeFormat ascii; writePrecision 17; writeCompression off; timeFormat general; timePrecision 10;
"""


class _Ambiguous(ValueError):
    """Several tables have the column."""


class Quantity(Section):
    """A column of a function object's table, or what one probe saw of a field."""

    function: Inside
    column: str | None = None
    file: Inside | None = None
    field: Inside | None = None
    probe: Annotated[int, Field(ge=0)] = 0
    component: Literal["x", "y", "z"] | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.column is None) == (self.field is None):
            raise field_error("column", "give a column, such as Cd, or the field of a probe")
        if self.file is not None and self.column is None:
            raise field_error("file", "is only for a column; a probe's file is named by its field")
        return self

    def read(self, case: Path, name: str = "") -> Floats:
        """Releases differ in the file's name and the columns' order, so go by the heading."""
        pattern = self.field or ("*" if self.file else "*.dat")
        files = sorted(case.glob(f"postProcessing/{self.function}/*/{pattern}"))
        if not files:
            raise ValueError(f"there is nothing from a function object named {self.function}")
        if self.column is not None:
            return read_column(self._table(files, self.column, name), self.column, self.component)
        content = files[0].read_bytes()
        rows, is_vector = (
            read_numbers(without_brackets(content)),
            content.rstrip().endswith(b")"),
        )
        if is_vector != (self.component is not None):
            raise ValueError(f"give a component for a vector, and none for a scalar: {self.field}")
        place = (
            self.probe if self.component is None else 3 * self.probe + "xyz".index(self.component)
        )
        if place + 1 >= rows.shape[1] or (abs(rows[:, place + 1]) > 1e299).any():
            raise ValueError(f"probe {self.probe} does not exist, or lies outside the mesh")
        return rows[:, place + 1]

    def _table(self, files: list[Path], column: str, name: str) -> Path:
        if self.file is not None:
            for file in files:
                if file.name in (self.file, f"{self.file}.dat"):
                    return file
            raise ValueError(unknown("file", self.file, [each.name for each in files]))
        # Tables of bins only break down the totals that are written beside them.
        totals = [each for each in files if "Bin" not in each.name] or files
        found = [each for each in totals if _has_column(each, column, self.component)]
        if [each.name for each in found] == ["force.dat", "moment.dat"]:
            # `forces` means the force, unless the observable's name leaves that in doubt.
            found = found[::-1] if _OF_A_MOMENT.search(name) else found[:1]
        if len(found) > 1:
            raise _Ambiguous(
                f"the function object {self.function} has a column {column} in "
                f"{' and '.join(each.name for each in found)}; choose one with the observable's "
                f"key `file`, as in `file: {found[0].name}`"
            )
        return (found or totals)[0]


def _has_column(file: Path, column: str, component: str | None) -> bool:
    try:
        read_column(file, column, component)
    except BadTable as error:  # a damaged table must not leave the choice to its neighbour
        return error.option != "column" and column.encode() in file.read_bytes()
    return True


class OpenFoamModel(Launched):
    case: str = "case"
    solver: str
    mesh: list[Command] = []
    parallel: bool = False
    dt: Positive
    segment_steps: Count
    base: Positive  # the time for which the case is run once, for every start to begin from
    observables: dict[Name, Quantity]
    fields: dict[Name, CellField] = {
        "velocity_x": CellField(field="U", component="x"),
        "velocity_y": CellField(field="U", component="y"),
        "velocity_z": CellField(field="U", component="z"),
        "speed": CellField(field="U"),
    }
    templates: list[Inside] = []

    def add_files(self, folder: Path, files: ModelFiles) -> None:
        files.add(folder / self.case, searched=False)
        self.add_commands(files, [self.solver], *self.mesh)

    def program(self, folder: Path, params: Params) -> Program:
        return OpenFoamProgram(self, folder, params)


class OpenFoamProgram(Program):
    state = (_STATE,)

    def __init__(self, model: OpenFoamModel, folder: Path, params: Params) -> None:
        self._model, self._case = model, folder / model.case
        if not (self._case / "system" / "controlDict").is_file():
            raise refusal("case", f"{model.case} has no system/controlDict")
        if not model.mesh and (trouble := cases.unusable_mesh(self._case)):
            raise refusal("case", f"{trouble}, or give `mesh` the commands that make the mesh")
        if packed := [each for each in model.templates if each.endswith(".gz")]:
            raise refusal("templates", f"{packed[0]} is compressed; unpack it with gunzip")
        placeholders = Placeholders(folder, model.dt, model.all_params(), params)
        self._templates = {each: read_template(self._case / each) for each in model.templates}
        placeholders.check("templates", self._templates.values())
        self._values = placeholders.values()
        self.traits = replace(
            model.traits(model.dt, model.segment_steps, model.observables, False, 1, model.fields),
            base_steps=max(round(model.base / model.dt), 1),
        )
        if not self.traits.spinup_steps:
            raise refusal(
                "spinup", "is needed: the time that perturbed copies of the base take to diverge"
            )
        self._preparation: str | None = None
        self._centres: Floats | None = None

    def preparation(self) -> str:
        if self._preparation is None:
            files = checkpoints.checksum(self._case, cases.files(self._case))
            settings = self._model.model_dump(include={"solver", "mesh", "parallel", "dt", "base"})
            params = {key: repr(value) for key, value in self._values.items() if key not in _UNUSED}
            self._preparation = f"openfoam {files} {settings} {params}"
        return self._preparation

    def prepare(self, run: Run) -> None:
        checkpoints.copy_files(self._case, cases.files(self._case), run.folder)
        for target, template in self._templates.items():
            write_filled(run.folder / target, template, self._values)
        for words in self._model.mesh or [["blockMesh"]] * (not cases.meshes(run.folder)):
            self._launch(run, words)
        remove(run.folder / "postProcessing")
        control, model = run.folder / "system" / "controlDict", self._model
        own, steps = control.read_bytes(), self.traits.base_steps
        for done in range(0, steps, model.segment_steps):  # so that the timeout is a segment's
            self._solve(run, min(model.segment_steps, steps - done))
            control.write_bytes(own)
            if not done:
                self._refuse_ambiguity(run.folder)
        self._save_state(run.folder)
        kept = checkpoints.state_files(run.folder, [_STATE, "constant", "system"])
        checkpoints.keep_only(run.folder, kept)

    def _refuse_ambiguity(self, case: Path) -> None:
        """Fail before the whole base is run. Other errors wait: a function may begin later."""
        for name, quantity in self._model.observables.items():
            with contextlib.suppress(ValueError, IndexError):
                try:
                    quantity.read(case, name)
                except _Ambiguous as error:
                    raise SegmentFailed(f"The observable {name} is ambiguous: {error}.") from None

    def start(self, run: Run, seed: int) -> None:
        shutil.copytree(run.prepared / _STATE, run.folder / _STATE)

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        file = next((run.folder / _STATE).iterdir()) / "U"
        text = file.read_text() if file.exists() else ""
        if not (found := _VELOCITIES.search(text)):
            raise SegmentFailed("The case has no velocity field U that varies in space to perturb.")
        velocity = np.array(re.sub("[()]", " ", found[1]).split(), float).reshape(-1, 3)
        solved = abs(velocity).max(axis=0) > 1e-9 * abs(velocity).max()  # not across a flat case
        velocity += amplitude * solved * np.random.RandomState(seed).standard_normal(velocity.shape)
        cells = "".join(f"\n({x!r} {y!r} {z!r})" for x, y, z in velocity.tolist())
        file.write_text(text[: found.start(1)] + cells + text[found.end(1) :])

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        shutil.copytree(run.prepared / "system", run.folder / "system")
        (run.folder / "constant").symlink_to(run.prepared / "constant")
        latest = next((run.folder / _STATE).iterdir())
        latest.rename(run.folder / latest.name)
        command = self._solve(run, steps)
        if run.wanted_fields:
            self._read_fields(run, command)
        self._save_state(run.folder)
        try:
            columns = [each.read(run.folder) for each in self._model.observables.values()]
        except (ValueError, IndexError) as error:
            raise failure(
                run.folder, command, f"gave output that cannot be read: {error}"
            ) from None
        if wrong := [len(each) for each in columns if len(each) not in (steps, steps + 1)]:
            trouble = f"gave {wrong[0]} rows for {steps} steps; have the functions write every step"
            raise failure(run.folder, command, trouble)
        return np.column_stack([each[-steps:] for each in columns])

    def _read_fields(self, run: Run, command: str) -> None:
        """One frame, at the segment's end. A mesh that moves is mapped as it was first seen."""
        time = cases.latest(run.folder)
        try:
            if self._centres is None:
                before = {*time.iterdir()}
                self._launch(run, ["postProcess", "-func", "writeCellCentres", "-latestTime"])
                self._centres = cell_values(time / "C")
                for file in {*time.iterdir()} - before:
                    remove(file)
            for name in run.wanted_fields:
                values = self._model.fields[name].read(time, len(self._centres))
                run.fields[name] = grids.Field(values[None], grid_of(self._centres))
        except (OSError, ValueError) as error:
            raise failure(
                run.folder, command, f"gave a field that cannot be read: {error}"
            ) from None

    def _solve(self, run: Run, steps: int) -> str:
        model, start = self._model, cases.latest(run.folder)
        end, end_index = float(start.name) + steps * model.dt, cases.time_index(start) + steps
        with (run.folder / "system" / "controlDict").open("a") as control:
            control.write(_CONTROL.format(end=end, dt=model.dt, end_index=end_index))
        if model.parallel:
            self._launch(run, ["decomposePar", "-latestTime", "-force"])
        command = self._launch(run, [model.solver, *["-parallel"] * model.parallel], main=True)
        if model.parallel:
            self._launch(run, ["reconstructPar", "-latestTime"])
        if abs(float(cases.latest(run.folder).name) - end) > model.dt / 2:
            raise failure(run.folder, command, f"ended with status 0, but wrote no time {end:g}")
        if trouble := cases.random_inlet(cases.latest(run.folder)):
            raise SegmentFailed(trouble)
        return command

    def _launch(self, run: Run, words: list[str], main: bool = False) -> str:
        packaged = "WM_PROJECT_DIR" not in os.environ and _DEBIAN.is_dir()
        environment = {"WM_PROJECT_DIR": str(_DEBIAN)} if packaged else {}
        return launch(self._model, run, words, main=main, environment=environment)

    def _save_state(self, case: Path) -> None:
        (case / _STATE).mkdir(exist_ok=True)
        cases.carry_mesh_forward(case)
        latest = cases.latest(case)
        latest.rename(case / _STATE / latest.name)
