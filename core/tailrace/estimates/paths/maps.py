"""Composite maps: the mean of each field given the event, beside its ordinary mean."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from tailrace.estimates.field_cycles import FieldCycle, Pieces, pieces_of, years_of
from tailrace.estimates.field_means import climatology_of, means_of
from tailrace.estimates.paths import frames
from tailrace.estimates.paths.composite import window_of
from tailrace.estimates.paths.frames import Times
from tailrace.estimates.paths.statistics import Candidate, OrdinarySegment, PathStatistics
from tailrace.events.compiling import compile_event
from tailrace.events.study import Study
from tailrace.samplers.sample import LEG, UNPERTURBED
from tailrace.schema.base import Caveat
from tailrace.schema.grids import Field, Fields
from tailrace.schema.result import Composites
from tailrace.simulation.metering import spinup_of
from tailrace.simulation.model import declared_by, with_equations
from tailrace.simulation.segmented import in_segments
from tailrace.simulation.segments.field_files import FieldFiles
from tailrace.simulation.simulator import ProgressCallback
from tailrace.util.errors import JobFailed
from tailrace.util.harmonics import terms_at
from tailrace.util.randomness import Purpose, derive, repeat_keys, replica_keys

_MANY_REPEATS = 30  # with fewer, the families within them are the groups
_FEW_GROUPS = 5.0
_WHOLE = 0.95  # a share of the paths
_FEWEST_ORDINARY = 8
_NO_ORDINARY = "No ordinary segment was run. Give a control run as model.control."
_ANOTHER_SHAPE = "The field {} has another shape in ordinary runs."


def has_climatology(study: Study) -> bool:
    return bool(study.control and {*study.fields} <= {*study.control.header.fields})


class Mapper:
    """`steps` counts those that it takes, which is none for a model that runs in segments."""

    def __init__(
        self, study: Study, files: FieldFiles | None, on_progress: ProgressCallback
    ) -> None:
        self._study, self._files, self._on_progress = study, files, on_progress
        self.steps, window, dt = 0, window_of(study), study.model.dt
        lags = tuple(round(lag / dt) for lag in study.paths.lags or ())
        self._times = Times(round(window / dt), lags)

    def maps(self, found: PathStatistics, most_steps: float) -> tuple[Composites, Fields]:
        """The fields are named as in the NetCDF export."""
        study, times = self._study, self._times
        sample = found.sample(self._affordable(found.candidates, most_steps))
        by_repeat = len({path.repeat for path, _ in sample}) >= _MANY_REPEATS
        # Relatives come together, so that the files that they share are read once.
        sample.sort(key=lambda each: (each[0].repeat, each[0].family, each[0].lineage))
        paths, weight = [path for path, _ in sample], np.array([each for _, each in sample])
        labels = [(path.repeat, 0 if by_repeat else path.family) for path in paths]
        groups = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        has = np.array([times.within(p.event_step, *frames.span_of(study, p)) for p in paths])
        along, cycles = self._along(paths), self._cycles(found.ordinary)
        if cycles:  # paths reach the event on different dates, which is no error
            along = (_anomalies(each, cycles) for each in along)
        means, errors = means_of(zip(groups, along, strict=True), weight[:, None] * has)
        if not means:
            raise JobFailed("The event held before the model had given any field.")
        if cycles:
            means, usual = _on_their_dates(means, cycles)
        else:
            usual = self._climatology(found.ordinary, len(paths))
        maps = Fields()
        for name in study.fields:
            for end, ordinary, given in zip(("", "_error"), usual, (means, errors), strict=True):
                values, own = given[name].values, ordinary[name].values
                if own.shape[1:] != values.shape[1:]:
                    raise JobFailed(_ANOTHER_SHAPE.format(name))
                maps[f"{name}_climatology{end}"] = ordinary[name]._replace(values=own[:1])
                maps[f"{name}_event{end}"] = given[name]._replace(values=values[:1])
                maps[f"{name}_composite{end}"] = given[name]._replace(values=values[1:])
                if cycles:
                    by_lag = ordinary[name]._replace(values=own[1:])
                    maps[f"{name}_composite_climatology{end}"] = by_lag
        about = Composites(
            names=[*study.fields],
            lags=study.paths.lags,
            shares=(weight @ has[:, 1:]).round(6).tolist(),
            paths=len(paths),
            effective_size=round(1 / (np.bincount(groups, weight) ** 2).sum(), 2),
        )
        return about, maps

    def _affordable(self, candidates: list[Candidate], steps: float) -> int:
        wanted = candidates[: self._study.paths.mapped]
        if in_segments(self._study.model):
            return len(wanted)
        ordinary = 0 if has_climatology(self._study) else self._spinup + self._ordinary_steps
        costs = np.cumsum([self._cost(path, self._times) + ordinary for path in wanted])
        if not (count := int((costs + _FEWEST_ORDINARY * ordinary <= steps).sum())):
            raise JobFailed("stop.total_steps left too few steps to run a path again.")
        return count

    @cached_property
    def _spinup(self) -> int:
        return spinup_of(self._study.model.simulator(self._on_progress))

    @cached_property
    def _ordinary_steps(self) -> int:
        return compile_event(self._study.event, self._study.model).path_steps

    def _cost(self, path: Candidate, times: Times) -> int:
        first = frames.span_of(self._study, path)[0]
        return self._spinup + max(path.event_step + int(times.offsets.max()) - first, 0)

    def _along(self, paths: Sequence[Candidate]) -> Iterator[Fields]:
        study, model = self._study, self._study.model
        if in_segments(model):
            assert self._files
            return self._checking_in(frames.recorded(study, paths, self._times, self._files))
        self.steps += sum(self._cost(path, self._times) for path in paths)
        simulator = model.simulator(self._on_progress)
        return frames.replayed(
            model, simulator, study.perturbation, paths, self._times, study.fields
        )

    def _checking_in(self, fields: Iterator[Fields]) -> Iterator[Fields]:
        for each in fields:
            self._on_progress(0)
            yield each

    def _cycles(self, ordinary: list[OrdinarySegment]) -> dict[str, FieldCycle]:
        study, control = self._study, self._study.control
        if not (year := frames.year_of_maps(study)):
            return {}
        if control and has_climatology(study):
            return {name: FieldCycle(partial(pieces_of, control, name)) for name in study.fields}
        if not (ordinary and (files := self._files)):
            raise JobFailed(_NO_ORDINARY)
        start_age = declared_by(study.model).start_age

        def pieces(name: str) -> Iterator[Pieces]:
            blocks = sorted({each.block for each in ordinary})
            for each in sorted(ordinary, key=lambda each: each.block):
                self._on_progress(0)
                values = files.read(each.repeat, each.id)[name].values
                years = years_of(start_age + each.age, each.steps, len(values), year)
                terms, mean = terms_at(years).mean(axis=0), values.mean(axis=0, dtype=float)
                yield Pieces(
                    blocks.index(each.block), np.array([each.steps]), terms[None], mean[None]
                )

        return {name: FieldCycle(partial(pieces, name)) for name in study.fields}

    def _climatology(self, ordinary: list[OrdinarySegment], count: int) -> tuple[Fields, Fields]:
        if has_climatology(self._study):
            assert self._study.control
            return climatology_of(self._study.control)
        if not in_segments(self._study.model):
            return self._of_new_paths(max(count, _FEWEST_ORDINARY))
        if not (ordinary and (files := self._files)):
            raise JobFailed(_NO_ORDINARY)
        ordinary = sorted(ordinary, key=lambda each: each.block)
        read = self._checking_in(files.read(each.repeat, each.id) for each in ordinary)
        means = (
            {
                k: f._replace(values=f.values.mean(axis=0, dtype=float)[None])
                for k, f in each.items()
            }
            for each in read
        )
        groups = np.unique([each.block for each in ordinary], return_inverse=True)[1]
        weights = np.array([[each.steps] for each in ordinary], float)
        return means_of(zip(groups, means, strict=True), weights)

    def _of_new_paths(self, count: int) -> tuple[Fields, Fields]:
        """Each gives its mean over the length of a path to the event."""
        study, times = self._study, Times(self._ordinary_steps)
        places = replica_keys(derive(repeat_keys(study.seed, -1, 1), Purpose.KEEP), count)
        paths = [
            Candidate(
                repeat=0,
                priority=0,
                weight=1,
                margin=0,
                event_step=times.window,
                lineage=np.array([(0, key, UNPERTURBED) for key in keys], LEG).tobytes(),
            )
            for keys in zip(
                derive(places, Purpose.START), derive(places, Purpose.NOISE), strict=True
            )
        ]
        self.steps += sum(self._cost(path, times) for path in paths)
        model = with_equations(study.model, "paths.fields").unguided()
        found = frames.replayed(
            model, model.simulator(self._on_progress), None, paths, times, study.fields
        )
        return means_of(enumerate(found), np.ones((count, 1)))


def _anomalies(fields: Fields, cycles: dict[str, FieldCycle]) -> Fields:
    for name in fields.keys() & cycles.keys():
        usual = cycles[name].at(fields[frames.terms_name(name)].values)
        if usual.shape != fields[name].values.shape:
            raise JobFailed(_ANOTHER_SHAPE.format(name))
        fields[name] = fields[name]._replace(values=fields[name].values - usual)
    return fields


def _on_their_dates(
    anomalies: Fields, cycles: dict[str, FieldCycle]
) -> tuple[Fields, tuple[Fields, Fields]]:
    """Give the composites, and the ordinary means and their errors on the paths' own dates."""
    means, usual, errors = Fields(), Fields(), Fields()
    for name, cycle in cycles.items():
        (values, grid), terms = anomalies[name], anomalies[frames.terms_name(name)].values
        usual[name], errors[name] = Field(cycle.at(terms), grid), Field(cycle.error_at(terms), grid)
        means[name] = Field(values + usual[name].values, grid)
    return means, (usual, errors)


def warnings_about(composites: Composites) -> Iterator[Caveat]:
    if composites.effective_size < _FEW_GROUPS:
        message = (
            f"The maps rest on an effective sample size of {composites.effective_size:.1f} "
            "ancestors, so they show particular events as much as the typical one, and their "
            "errors are rough. Extend the job."
        )
        yield Caveat(code="rough_maps", message=message)
    lags = zip(composites.lags, composites.shares, strict=True)
    if cut := [f"{lag:g}" for lag, share in lags if share < _WHOLE]:
        message = (
            f"At the lags {', '.join(cut)}, some or all of the paths had not begun or had "
            "ended, so those maps are of the rest alone. Use shorter lags, or a longer horizon."
        )
        yield Caveat(code="lags_beyond_paths", message=message)
