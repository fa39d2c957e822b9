"""PlaSim in a perpetual July or with seasons, with time in days."""

import copy
import math
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import f90nml
import numpy as np
from pydantic import Field, model_validator

from tailrace.schema import grids
from tailrace.schema.fields import Name, NotNegative, Number, Positive, Section, field_error
from tailrace.schema.job import Season
from tailrace.simulation.segments import checkpoints
from tailrace.simulation.segments.program import Program, Run, SegmentFailed
from tailrace.util.arrays import Floats
from tailrace.util.errors import refusal, unknown
from tailrace_models.adapters.declaration import Count, Launched, Stationary
from tailrace_models.adapters.launchers import failure, launch
from tailrace_models.adapters.model_files import ModelFiles
from tailrace_models.adapters.plasim import files
from tailrace_models.params import Param, Params

_RESTART, _STATUS, _OUTPUT = "plasim_restart", "plasim_status", "plasim_output"
_JULY = 196  # the day of the year at which the sun is held
# To look a day up in the monthly boundary files, PlaSim counts months of 29 days from 0.
_JULY_IN_THE_FILES = 7 * 29 + 15
_SECONDS_A_DAY = 86_400
_ROWS_A_DAY = 4
_DAYS_BETWEEN_STARTS = 8
_FEWEST_MIXED, _MOST_MIXED = 3, 48  # starts, whose weather a perturbation mixes in
_UNITS = {139: "K", 167: "K", 140: "m", 141: "m", 142: "m s-1", 143: "m s-1", 164: "1"}  # by code
_EUROPE = {"south": 36, "north": 70, "west": -11, "east": 25}
_PERPETUAL_SUMMER: dict[str, dict[str, Any]] = {
    "plasim": {
        "n_start_month": 7,
        "nperpetual": _JULY,
        "kick": 1,
        "seed": 1,
        "ngui": 0,
        "l_aero": 0,
    },
    "radmod": {"ndcycle": 0, "aco3": 0.0},  # ozone's annual cycle would ignore nperpetual
    "oceanmod": {"nocean": 0, "nlsg": 0, "nperpetual_ocean": _JULY_IN_THE_FILES},
    "icemod": {"nice": 0, "nperpetual_ice": _JULY_IN_THE_FILES},
    "glacier": {"nglacier": 0},
    "carbonmod": {"ncarbon": 0},
    "planet": {"nfixorb": 1},
    **{
        key: {}
        for key in ("fluxmod", "landmod", "miscmod", "rainmod", "seamod", "surfmod", "hurricane")
    },
}
# In a perpetual July the soil tends to one temperature at every depth, whatever its layers. Its own
# 12 m take 1,200 days to come 63% of the way, and these take 100.
_THIN_SOIL = {"dsoilz": [0.4, 0.8, 0.8, 0.8, 0.8]}
_YEAR = 360  # days
_NEAR = 20  # days of the year, within which a state's weather suits another's
_SEASONS: dict[str, dict[str, Any]] = {
    "plasim": {"n_start_month": 1, "nperpetual": 0, "n_days_per_year": _YEAR},
    "oceanmod": {"nperpetual_ocean": 0},
    "icemod": {"nperpetual_ice": 0},
    # By default the sun's year has 365.25 days, and would slip a month on the sea's in six years.
    "planet": {"sidereal_year": float(_YEAR * _SECONDS_A_DAY)},
}
_DATES = {"stationary": "yearly", "calendar": "360_day", "start_date": "0001-01-01"}


class RegionalMean(Section):
    """A field's mean over a region. Edges that are not given come from the job's params."""

    code: Count
    anomaly: bool = False
    land: bool = False
    south: Number | None = None
    north: Number | None = None
    west: Number | None = None
    east: Number | None = None


class Map(Section):
    """A surface field of the output, or the geopotential height of a pressure level in hPa."""

    code: Count | None = None
    height: Annotated[float, Field(ge=100, le=700)] | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.code is None) == (self.height is None):
            raise field_error("code", "give a code, or the pressure whose height is wanted")
        return self


class PlasimModel(Launched):
    executable: str = "plasim.x"
    boundary: str = "boundary"
    steps_per_day: Count = 32
    segment_days: Count = 4
    base_days: Count = 200  # run once. Its second half gives the starts, and the mean of anomalies
    namelists: dict[str, dict[str, Any]] = {}
    observables: dict[Name, RegionalMean] = {
        "temperature": RegionalMean(code=167),
        "anomaly": RegionalMean(code=167, anomaly=True),
    }
    fields: dict[Name, Map] = {"temperature": Map(code=167), "z500": Map(height=500)}
    season: Season | None = Season(name="summer", length=90)
    seasons: bool = False
    stationary: Stationary = True
    spinup: NotNegative = 24.0
    perturb: Literal["pressure", "weather"] = "pressure"
    perturbation: Positive = 1e-4

    @model_validator(mode="before")
    @classmethod
    def _with_its_seasons(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        own = _DATES if given.get("seasons") is True else {}
        for key in (
            "calendar",
            "start_date",
            *["stationary"] * (given.get("stationary") == "yearly"),
        ):
            if key in given and given[key] != own.get(key):
                raise field_error(key, "follows from `seasons`; remove it, and give seasons: true")
        usual = {"base_days": 2 * _YEAR, "observables": {"temperature": {"code": 167}}}
        return own | usual | given if own else given

    def all_params(self) -> dict[str, Param]:
        limits = {"south": 90, "north": 90, "west": 360, "east": 360}
        edges = {
            key: Param(
                default, f"the region's {key}ern edge, in degrees", -limits[key], limits[key]
            )
            for key, default in _EUROPE.items()
        }
        co2 = Param(self.co2, "the carbon dioxide in the air", 1, 100_000, unit="ppmv")
        return edges | {"co2": co2} | super().all_params()

    @property
    def co2(self) -> float:
        """By default."""
        own = {key.lower(): each for key, each in self.namelists.get("radmod", {}).items()}
        if isinstance(value := own.get("co2", 360.0), bool) or not isinstance(value, int | float):
            raise refusal("namelists", "radmod's co2 must be a number")
        return float(value)

    def add_files(self, folder: Path, files: ModelFiles) -> None:
        for place in (self.executable, self.boundary):
            files.add(folder / place, searched=False)

    def program(self, folder: Path, params: Params) -> Program:
        return PlasimProgram(self, folder, params)


def _anomalies(observables: dict[str, RegionalMean]) -> dict[str, str | None]:
    plain = {each: name for name, each in observables.items()}
    return {
        name: plain.get(each.model_copy(update={"anomaly": False}))
        for name, each in observables.items()
        if each.anomaly
    }


def _units(model: PlasimModel) -> dict[str, str]:
    found = {
        name: "m" if each.height else _UNITS.get(each.code or 0)
        for name, each in model.fields.items()
    }
    found |= {name: _UNITS.get(each.code) for name, each in model.observables.items()}
    return {"time": "day"} | {name: unit for name, unit in found.items() if unit}


def _check_seasons(model: PlasimModel) -> None:
    if model.base_days % _YEAR or model.base_days < 2 * _YEAR:
        raise refusal("base_days", f"must be two or more whole years of {_YEAR} days, with seasons")
    if _YEAR % model.segment_days or model.segment_days > _NEAR / 2:
        raise refusal("segment_days", f"must divide {_YEAR} and be at most 10, with seasons")
    for name in _anomalies(model.observables):
        advice = "remove it, and give the event anomaly: true with a control run"
        raise refusal(f"observables.{name}", f"would be from the whole year's mean; {advice}")


def _day_of(start: Path) -> int:
    return int(start.name.removeprefix("start-"))


def _frames(output: Path, name: str, wanted: Map) -> Floats:
    try:
        if wanted.code is not None:
            return files.read_fields(output, [wanted.code])[wanted.code]
        return files.read_height(output, wanted.height or 0)
    except ValueError as error:
        raise SegmentFailed(f"The field {name} is not in PlaSim's output: {error}.") from None


class PlasimProgram(Program):
    state = (_RESTART,)

    def __init__(self, model: PlasimModel, folder: Path, params: Params) -> None:
        self._model, self._params = model, params
        self._executable, self._boundary = folder / model.executable, folder / model.boundary
        self._codes = sorted({files.LAND_MASK, *(each.code for each in model.observables.values())})
        self._preparation: str | None = None
        self._reference: Program | None = None
        if not self._executable.is_file():
            raise refusal(
                "executable", f"there is no {model.executable}; `tailrace plasim` builds one"
            )
        if not any(self._boundary.glob("*.sra")):
            raise refusal("boundary", f"{model.boundary} is not a folder of .sra files")
        # PlaSim rounds the step to whole seconds for its dynamics, but not for its physics.
        if model.steps_per_day % _ROWS_A_DAY or _SECONDS_A_DAY % model.steps_per_day:
            raise refusal(
                "steps_per_day",
                f"must be a multiple of {_ROWS_A_DAY} that divides {_SECONDS_A_DAY:,}, "
                "such as 32, 36, 40, 48 or 64",
            )
        for group in model.namelists.keys() - _PERPETUAL_SUMMER.keys() - {"vegmod", "aero"}:
            raise refusal("namelists", unknown("namelist", group, _PERPETUAL_SUMMER))
        if params["south"] >= params["north"]:
            raise refusal("model.params.south", "must be less than north")
        fewest = 2 * _FEWEST_MIXED * max(_DAYS_BETWEEN_STARTS, 2 * model.segment_days)
        if model.perturb == "weather" and model.base_days < fewest:
            raise refusal("base_days", f"must be at least {fewest}, for perturb: weather")
        if model.seasons:
            _check_seasons(model)
        day = model.steps_per_day
        segment, row = model.segment_days * day, day // _ROWS_A_DAY
        self.traits = replace(
            model.model_copy(update={"units": _units(model) | model.units}).traits(
                1 / day, segment, model.observables, False, row, model.fields
            ),
            declares_perturbation=True,  # its default is in its own units
            base_steps=math.ceil(model.base_days / model.segment_days) * segment,
            scaled=model.perturb == "weather",
            anomalies=_anomalies(model.observables),
        )

    def relative_to(self, reference: Program) -> Program:
        """A base run is long, so it also gives the starts."""
        changed = copy.copy(self)
        changed._reference = reference
        return changed

    def preparation(self) -> str | None:
        if self._reference:
            return self._reference.preparation()
        if self._preparation is None:
            program = checkpoints.checksum(self._executable.parent, [Path(self._executable.name)])
            boundary = checkpoints.checksum(
                self._boundary, checkpoints.state_files(self._boundary, ["*.sra"])
            )
            settings = self._model.base_days, self._namelists(self.traits.segment_steps, True)
            self._preparation = f"plasim {program} {boundary} {settings} {self._codes}"
        return self._preparation

    def prepare(self, run: Run) -> None:
        if self._reference:
            self._reference.prepare(run)
            return
        model, kept, seen, last_start = self._model, [], [], -_DAYS_BETWEEN_STARTS
        for file in self._boundary.glob("*.sra"):
            (run.folder / file.name).symlink_to(file)
        for day in range(
            model.segment_days, model.base_days + model.segment_days, model.segment_days
        ):
            is_settling = day <= model.base_days / 2
            fields = self._run(run, self.traits.segment_steps, is_settling)
            if not is_settling:
                seen.append([fields[code].mean(axis=0) for code in self._codes])
                if day >= last_start + _DAYS_BETWEEN_STARTS or (model.seasons and not day % _YEAR):
                    kept.append(Path(f"start-{day:06}"))
                    shutil.copyfile(run.folder / _RESTART, run.folder / kept[-1])
                    last_start = day
        np.save(run.folder / "means.npy", np.mean(seen, axis=0))
        checkpoints.keep_only(run.folder, [*kept, Path("means.npy")])

    def start(self, run: Run, seed: int) -> None:
        starts = sorted(run.prepared.glob("start-*"))
        if self._model.seasons:
            starts = [each for each in starts if not _day_of(each) % _YEAR]
        shutil.copyfile(starts[seed % len(starts)], run.folder / _RESTART)

    def accept(self, folder: Path) -> None:
        try:
            files.step_of(folder / _RESTART)
        except SegmentFailed as error:
            raise refusal("model.start", str(error)) from None

    def perturb(self, run: Run, seed: int, amplitude: float) -> None:
        if self._model.perturb == "pressure":
            files.perturb_pressure(run.folder / _RESTART, seed, amplitude)
        else:
            others = sorted(run.prepared.glob("start-*"))
            if self._model.seasons:
                first = self._step_in_the_year(run) // self._model.steps_per_day - _NEAR
                others = [each for each in others if (_day_of(each) - first) % _YEAR <= 2 * _NEAR]
            files.perturb_weather(run.folder / _RESTART, seed, amplitude, (*others[-_MOST_MIXED:],))

    def _step_in_the_year(self, run: Run) -> int:
        return files.step_of(run.folder / _RESTART) % (_YEAR * self._model.steps_per_day)

    def advance(self, run: Run, steps: int, seed: int, age: int) -> Floats:
        if not (run.folder / _RESTART).exists():  # PlaSim would quietly start cold
            raise SegmentFailed(f"There is no {_RESTART} to go on from.")
        if (clock := self.traits.clock) and (own := self._step_in_the_year(run)) != age % round(
            clock.year
        ):
            theirs, ours = (clock.date_at(each).strftime("%m-%d %H:%M") for each in (own, age))
            raise SegmentFailed(
                f"The restart file is of {theirs}, and not of {ours}. Give its own date, as "
                "model.start.date or by existing.dates."
            )
        fields, columns = self._run(run, steps), []
        means = dict(zip(self._codes, np.load(run.prepared / "means.npy"), strict=True))
        for name, wanted in self._model.observables.items():
            edges = {key: self._params[key] for key in _EUROPE} | wanted.model_dump(
                include=set(_EUROPE), exclude_none=True
            )
            weights = files.area_weights(means[wanted.code].shape, **edges)
            weights = weights * (means[files.LAND_MASK] > 0.5) if wanted.land else weights
            if not weights.any():
                raise SegmentFailed(f"The region of {name} holds no cell of the grid; widen it.")
            values = fields[wanted.code] - means[wanted.code] * wanted.anomaly
            columns.append((values * weights).sum(axis=(1, 2)) / weights.sum())
        for name in run.wanted_fields:
            run.fields[name] = grids.Field(
                _frames(run.folder / _OUTPUT, name, self._model.fields[name]),
                files.grid_of(means[files.LAND_MASK]),
            )
        return np.column_stack(columns)

    def _run(self, run: Run, steps: int, is_settling: bool = False) -> dict[int, Floats]:
        """Status 0 is not success: that takes a new restart file at the step expected."""
        folder = run.folder
        for group, values in self._namelists(steps, is_settling).items():
            f90nml.write({f"{group}_nl": values}, folder / f"{group}_namelist", force=True)
        (folder / _OUTPUT).unlink(missing_ok=True)
        before = files.step_of(folder / _RESTART) if (folder / _RESTART).exists() else None
        command = launch(self._model, run, [str(self._executable)], main=True)
        if (folder / "Abort_Message").exists():
            message = " ".join((folder / "Abort_Message").read_text(errors="replace").split())
            raise failure(folder, command, f"gave up: {message[:300]}")
        try:
            reached = files.step_of(folder / _STATUS)
            fields = files.read_fields(folder / _OUTPUT, self._codes)
        except (OSError, ValueError, SegmentFailed) as error:
            raise failure(
                folder, command, f"left no usable restart file and output: {error}"
            ) from None
        if before is not None and reached != before + steps:
            raise failure(folder, command, f"ended at step {reached}, not {before + steps}")
        (folder / _STATUS).replace(folder / _RESTART)
        return fields

    def _namelists(self, steps: int, is_settling: bool = False) -> dict[str, dict[str, Any]]:
        length = {"n_run_years": 0, "n_run_months": 0, "n_run_days": 0, "n_run_steps": steps}
        output = {"noutput": 1, "nlowio": 0, "nwpd": _ROWS_A_DAY, "nstpw": self.traits.output_every}
        ours: dict[str, dict[str, Any]] = {
            "plasim": length | output | {"mpstep": 1440 / self._model.steps_per_day},
            "radmod": {"co2": float(self._params["co2"])},
        }
        if is_settling and not self._model.seasons:
            ours["landmod"] = _THIN_SOIL
        found = {}
        for group in _PERPETUAL_SUMMER | self._model.namelists:
            chosen = {
                key.lower(): each for key, each in self._model.namelists.get(group, {}).items()
            }
            seasons = _SEASONS.get(group, {}) if self._model.seasons else {}
            found[group] = _PERPETUAL_SUMMER.get(group, {}) | chosen | seasons | ours.get(group, {})
        return found
