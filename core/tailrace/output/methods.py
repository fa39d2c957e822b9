"""A paragraph for a paper's methods section. It says only what the result records."""

from collections.abc import Iterator

from tailrace.controls.result import ControlResult
from tailrace.estimates.families import MIN_REPEATS
from tailrace.instantons.result import InstantonResult
from tailrace.output.probability.summary import describe_start, method_of
from tailrace.output.renderers import headline_of
from tailrace.output.text import describe_event
from tailrace.output.trust import subject_of
from tailrace.output.units import Units
from tailrace.running.asking.job import EnsembleResult
from tailrace.running.attribution.result import AttributionResult
from tailrace.schema.base import BaseResult
from tailrace.schema.job import ModelSpec
from tailrace.schema.result import Cost, Result
from tailrace.series.result import SeriesResult
from tailrace.util.formatting import counted, figure

Sentences = Iterator[str]

_ALGORITHMS = {
    "mc": "direct simulation of independent paths",
    "ergodic": "counting every window of long direct runs",
    "ams": "adaptive multilevel splitting (Cérou and Guyader 2007; Bréhier et al. 2016), which "
    "replaces the paths that have the lowest scores by branches of the others",
    "gktl": "the Giardinà-Kurchan-Tailleur-Lecomte algorithm (Giardinà et al. 2011; Ragone et al. "
    "2018), which resamples paths by the time integral of the observable",
    "gpa": "genealogical particle analysis (Del Moral and Garnier 2005; Wouters and Bouchet 2016), "
    "which resamples paths by the value of the observable",
    "steer": "sequential Monte Carlo (Del Moral and Garnier 2005), in which paths are resampled "
    "by a score that a pilot learned",
    "guided": "importance sampling along the instanton (Grafke and Vanden-Eijnden 2019)",
    "gev": "fitting a generalized extreme value law to the block maxima of direct runs "
    "(Coles 2001)",
    "cloning": "growing weighted branches off ordinary runs, by the RESTART algorithm "
    "(Villén-Altamirano and Villén-Altamirano 1991) with a linear forecast of the event as its "
    "score",
}
_SOLVERS = {
    "gmam": "the geometric minimum action method (Grafke and Vanden-Eijnden 2019)",
    "string": "the string method (Grafke and Vanden-Eijnden 2019)",
    "adjoint": "forward and adjoint passes under L-BFGS (Grafke and Vanden-Eijnden 2019)",
}
_LAWS = {"gev": "generalized extreme value", "gpd": "generalized Pareto"}
_FITS = {"mle": "maximum likelihood (Coles 2001)", "lmoments": "L-moments"}
_INTERVALS = {"profile": "the profile likelihood", "bootstrap": "a bootstrap"}
_CHECKED = {"passed": "We tested {}, which passed.", "failed": "The test of {} failed."}
_CHECKED |= {"not_tested": "We did not test {}."}


def methods_of(result: BaseResult) -> str:
    if isinstance(result, Result):
        own = [*_model(result, result.job.model), *_probability(result), *_cost(result.cost)]
    elif isinstance(result, AttributionResult):
        own = [*_model(result, result.job.model), *_attribution(result), *_cost(result.cost)]
    elif isinstance(result, ControlResult):
        own = [*_model(result, result.job.model), *_control(result)]
    elif isinstance(result, InstantonResult):
        own = [*_model(result, result.job.model), _instanton(result)]
    else:
        assert isinstance(result, SeriesResult)
        own = [*_series(result)]
    return " ".join([*own, *_checks(result), _software(result)])


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _model(result: BaseResult, model: ModelSpec) -> Sentences:
    name = "our own equations" if model.name == "equations" else f"the model {model.name}"
    name += f" (fingerprint {result.model_fingerprint})" * bool(result.model_fingerprint)
    details = [f"{key} = {value:.12g}" for key, value in model.params.items()]
    if model.dt:
        step = f"a time step of {Units.of(model).duration(f'{model.dt:g}')}"
        details.append(step + f" in the {model.scheme} scheme" * bool(model.scheme))
    yield f"We used {name}" + (f", with {_listed(details)}." if details else ".")
    if start := describe_start(model):
        yield f"Every path began from {start}."
    elif isinstance(model.spinup, float) and model.spinup:
        yield f"Each start was spun up for {Units.of(model).duration(f'{model.spinup:g}')}."


def _probability(result: Result) -> Sentences:
    job, units = result.job, Units.of(result.job.model)
    event = describe_event(job.event, units)
    asked = event if result.return_level else f"the probability of this event: {event}"
    yield f"We estimated {asked}."
    yield from _sampling(result)
    if by := result.perturbation:
        size = f"{by.amplitude:g}" + " of each variable's spread" * by.relative
        yield f"Since the model has no noise, each copy of a path was perturbed by {size}."
        if by.bias_estimate is None:
            yield "The bias that this causes was not estimated."
        else:
            bias = figure(100 * by.bias_estimate, 2)
            yield f"The bias that this causes was put at {bias}%, which the interval includes."
    yield from _interval(result)
    yield f"The result is: {headline_of(result)}."
    if maps := result.fields:
        size = f"an effective sample size of {maps.effective_size:,.1f}"
        yield f"Composite maps are weighted means of {counted(maps.paths, 'path')}, with {size}."


def _algorithm(name: str) -> str:
    return _ALGORITHMS.get(name, f"the method {name}")


def _sampling(result: Result) -> Sentences:
    model = result.job.model
    length = model.control_length and Units.of(model).duration(f"{model.control_length:,.12g}")
    if isinstance(result, EnsembleResult):
        if not ((source := result.source).method and source.event):
            yield f"We counted it in an unperturbed control run of {length}."
            return
        first = describe_event(source.event, Units.of(model))
        yield f"We counted it, with their weights, in paths that were sampled for another: {first}."
        made = f"{counted(source.repeats, 'repeat')} and {figure(source.steps)} steps"
        yield f"That took {made} of {_algorithm(source.method)}."
    else:
        method, runs = method_of(result), counted(result.repeats, "repeat")
        only_counts = getattr(method, "only_counts", False)
        how = "counting it in ordinary runs" if only_counts else _algorithm(method.name)
        if (replicas := getattr(method, "replicas", None)) and method.name != "cloning":
            runs += f" of {counted(replicas, 'path')}"
        yield f"We did so by {how}, in {runs}."
        if tilt := getattr(method, "tilt", None):
            yield f"The tilt was {tilt}."
        if result.choice and result.choice.steps:
            yield f"A pilot of {figure(result.choice.steps)} steps chose the settings."
    if length:
        statistics = result.choice and getattr(result.choice.method, "statistics", None)
        counts = getattr(statistics, "control_repeats", 0)  # a stored one may be plain data
        use = "was among the ordinary runs" if counts else "served as a reference"
        if isinstance(result, EnsembleResult):
            use = "went with those paths"
        yield f"An unperturbed control run of {length} {use}."


def _interval(result: Result) -> Sentences:
    name = None if isinstance(result, EnsembleResult) else method_of(result).name
    if any("are that count's." in each.message for each in result.warnings):
        yield "A count in ordinary runs ruled that estimate out, so the answer is that count's."
    elif result.probability.low is None:
        yield "The runs were too few to give an interval."
    elif not result.probability.estimate:
        yield "The runs gave only a bound, at a confidence of 95%."
    elif name == "mc":
        yield "The 95% interval is the binomial one of Clopper and Pearson."
    elif name == "gev":
        yield "The 95% interval is that of the fit, and takes the law to hold."
    elif name not in (None, "cloning", "ergodic") and result.repeats >= MIN_REPEATS:
        yield "The 95% interval is from the spread between the repeats, allowing for its skew."
    else:
        yield (
            "The 95% interval is from the spread between families, each a first path or a stretch "
            "of an ordinary run with all its descendants (Chan and Lai 2013), or from that between "
            "the repeats if it was larger."
        )
    if result.return_level:
        yield "The level and its interval were read from the curve of return times."


def _cost(cost: Cost) -> Sentences:
    parts = {
        "to sample, with any pilot": cost.steps,
        "of spin-up": cost.spinup_steps,
        "to run paths again": cost.replayed_steps,
        "for the checks": cost.check_steps,
        "in the control or base run": cost.control_steps,
    }
    if spent := [f"{figure(steps)} {what}" for what, steps in parts.items() if steps]:
        yield f"In steps of the model, the cost was {'; '.join(spent)}."


def _attribution(result: AttributionResult) -> Sentences:
    job = result.job
    changes = "; ".join(job.label(each.params) for each in result.changes)
    yield f"We compared this reference with worlds that had {changes}, each sampled independently."
    yield "What follows is for the reference."
    yield from _probability(result.reference)
    names = sorted({method_of(each.result).name for each in result.changes})
    if names != [method_of(result.reference).name]:
        yield f"The changed worlds were sampled by {'; or by '.join(map(_algorithm, names))}."
    yield "The interval of a probability ratio combines those of its two worlds."


def _control(result: ControlResult) -> Sentences:
    length = Units.of(result.job.model).duration(f"{result.length:,.12g}")
    made = "registered" if result.job.existing else "made"
    pieces = counted(result.job.runs or 1, "piece")
    yield f"We {made} an unperturbed control run of {length}, in {pieces}."
    yield "The 95% intervals of its means are from the spread between long blocks of it."


def _instanton(result: InstantonResult) -> str:
    assert result.job.method
    solver = _SOLVERS[result.job.method.name or ""]
    ending = "converged" if result.converged else "did not converge"
    return (
        f"We found the most likely path in the limit of weak noise by {solver}. The solver "
        f"{ending}, with a relative residual of {result.residual:.1g}, and the action is "
        f"{result.action:.5g}."
    )


def _series(result: SeriesResult) -> Sentences:
    data = result.data
    values = counted(data.count, "value")
    yield f"We analysed {values} of {data.column}, from {data.first} to {data.last}."
    if not ((law := result.fit) and result.fitted_curve):
        yield "Return levels are from the ranks of the block extremes, with no fitted law."
    else:
        sample = f"{law.count:,} block extremes ({result.blocks.description})"
        if law.distribution == "gpd":
            sample = f"{law.count:,} exceedances of {law.location:.5g}"
            sample += f", of which any within {law.run_length} were one" * bool(law.run_length)
        yield f"We fitted a {_LAWS[law.distribution]} law by {_FITS[law.method]} to {sample}."
        yield f"The 95% intervals are from {_INTERVALS[law.interval]}."
    if trend := result.trend:
        covariate = trend.covariate or "time"
        yield f"The location is linear in {covariate}, and levels are for {trend.when}."
    yield f"The result is: {headline_of(result)}."


def _checks(result: BaseResult) -> Sentences:
    for outcome, sentence in _CHECKED.items():
        if own := [f"the {subject_of(each)}" for each in result.checks if each.outcome == outcome]:
            yield sentence.format(_listed(own))
    if result.warnings:
        yield f"The result has {counted(len(result.warnings), 'warning')}."
        yield from (each.message.split(". ")[0].rstrip(".") + "." for each in result.warnings)


def _software(result: BaseResult) -> str:
    libraries = ", ".join(f"{name} {version}" for name, version in result.libraries.items())
    seed = f", with the seed {result.job.seed}" * (result.job.seed is not None)
    return f"The software was Tailrace {result.version}{f' ({libraries})' * bool(libraries)}{seed}."
