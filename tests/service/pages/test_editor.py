import pytest
from hypothesis import given
from hypothesis import strategies as st

import tailrace
from tailrace.running.kinds import KINDS, filled, parse_job
from tailrace.schema.documents import as_yaml, read_document
from tailrace.simulation.catalog import describe_models
from tailrace.util.errors import JobFailed, JobRefused
from tailrace_service.pages.editor import copies, drafts, gallery
from tailrace_service.pages.editor.fields import FORMS
from tailrace_service.pages.editor.state import Editor
from tests.support.jobs import AVERAGE, BLOW_UP, OU, WALK, vary

MODELS = describe_models()
EXAMPLES = gallery.examples({model.name for model in MODELS})


def form_of(job):
    return Editor({"mode": "yaml", "yaml": as_yaml(job)}, MODELS).as_form()


def typed_into(job, changes):
    return Editor({**form_of(job).typed, **changes}, MODELS)


JOBS = {key: read_document(each.text.encode()) for key, each in EXAMPLES.items()} | {
    "tilts": vary(AVERAGE, method__tilt=[0.5, 1e-5], paths={"observables": ["max(x, 0)", "x"]}),
    "large seed": vary(WALK, seed=2**63 - 1, name="007"),
}


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_a_job_and_its_filled_copy_pass_through_the_form_unchanged(job):
    whole = filled(parse_job(job))
    assert form_of(job).checked == whole
    assert form_of(whole.model_dump()).checked == whole


def test_the_gallery_offers_only_jobs_whose_model_is_installed(models):
    assert "flow/drag" in EXAMPLES
    assert "plasim/heat_wave" not in EXAMPLES
    (models / "mine").mkdir(parents=True)
    (models / "mine/job.yaml").write_text("# Ours.\n" + as_yaml(OU), encoding="utf-16")
    assert gallery.examples({"ou"})["models/mine"].description == "Ours."


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_model_needs_only_a_level(model):
    draft = drafts.first_draft(model)
    assert [each.field for each in Editor(draft, MODELS).problems] == ["event.above"]
    assert Editor({**draft, "event.above": "1"}, MODELS).problems == []


def test_every_kind_of_job_has_a_form():
    assert FORMS.keys() == KINDS.keys()


def test_an_unknown_kind_gets_a_problem_and_no_form():
    editor = typed_into(OU, {"kind": "serie"})
    assert editor.fields == []
    assert [problem.field for problem in editor.problems] == ["kind"]


def test_comments_survive_a_look_at_the_form_but_not_a_change_of_meaning():
    text = EXAMPLES["channels"].text
    form = Editor({"mode": "yaml", "yaml": text}, MODELS).as_form()
    assert form.as_yaml().typed["yaml"] == text
    changed = Editor({**form.typed, "seed": "2"}, MODELS).as_yaml()
    assert changed.written.data == vary(read_document(text.encode()), seed=2)


@pytest.mark.parametrize(
    "job", [vary(OU, event__horizn=5), vary(OU, method__name="amz"), vary(OU, stop=3), [1]]
)
def test_yaml_that_the_form_cannot_hold_stays_yaml(job):
    with pytest.raises(JobRefused):
        form_of(job)


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("event.above", "1,5", "must be a number"),
        ("event.above", "nan", "finite"),
        ("ou:model.start", "{x: 0", "neither JSON nor YAML"),
        ("ou:model.start", "{y: 0}", "y unknown variable"),
        ("paths.means", "a: {of: z}", "unknown name 'z'"),
    ],
)
def test_a_problem_is_put_beside_its_field(name, text, said):
    editor = typed_into(OU, {name: text})
    [marked] = [
        f for f in drafts.filled_in(editor.fields, editor.typed, editor.problems) if f.problems
    ]
    assert (marked.name, marked.text) == (name, text)
    assert said in marked.problems[0]


NAMES = [field.name for field in form_of(OU).fields]
TEXTS = st.text(max_size=12) | st.sampled_from(
    ["1e400", "9" * 400, "!!set {a}", "!!binary aGk=", "&a [*a]", "{[1]: 2}", ".nan", "~", "{1: 2}"]
)


@given(st.dictionaries(st.sampled_from(NAMES), TEXTS, max_size=3))
@pytest.mark.slow
def test_whatever_is_typed_can_be_judged_and_shown_as_yaml(changes):
    editor = typed_into(OU, changes)
    drafts.filled_in(editor.fields, editor.typed, editor.problems, editor.filled_job)
    assert editor.sentence or editor.problems
    assert bool(editor.as_yaml().problems) == bool(editor.problems)


def test_a_preview_shows_the_quantity_that_the_event_is_about():
    still = {"name": "brownian", "params": {"drift": 1, "sigma": 0}, "dt": 0.5}
    event = {"kind": "maximum", "observable": "2*x", "below": -1, "horizon": 2, "window": 1}
    paths, level = form_of({"model": still, "event": event}).preview().series
    assert paths.y[:6] == [None, None, 1.5, 2.5, 3.5, None]
    assert level.y == [-1, -1]


def test_an_event_with_no_horizon_has_a_preview_that_goes_on_past_its_level():
    event = {"kind": "maximum", "observable": "x", "above": 0.5, "window": 1}
    model = {"name": "ou", "dt": 0.1, "start": "stationary"}
    paths, level = form_of({"model": model, "event": event}).preview().series
    assert level.y == [0.5, 0.5]
    assert max(filter(None, paths.y)) > 1.5


@pytest.mark.parametrize(
    ("job", "said"), [(BLOW_UP, "blew up"), (JOBS["flow/drag"], "is for equations")]
)
def test_a_preview_that_cannot_be_made_says_why(job, said):
    with pytest.raises(JobFailed, match=said):
        form_of(job).preview()


@pytest.mark.parametrize(
    ("model", "event", "said"),
    [
        ("params: {sigma:2}", "above: 3", "a space after the colon in 'sigma:2'"),
        ("dt: 0.1", "above: 10,9", "9 stands alone after a comma"),
        ("params: {sigma}", "above: 3", "model.params.sigma"),
        ("dt: 0.1", "above: 3, windw", "windw"),
        ("dt: !!binary aGk=", "above: 3", "!!binary"),
    ],
)
def test_a_slip_inside_braces_stays_yaml_with_its_error(model, event, said):
    text = f"model: {{name: ou, {model}}}\n"
    text += f"event: {{kind: maximum, observable: x, horizon: 1, {event}}}"
    with pytest.raises(JobRefused, match=said):
        Editor({"mode": "yaml", "yaml": text}, MODELS).as_form()


@pytest.mark.parametrize(
    ("name", "text", "meant"),
    [
        ("ou:change.sigma", "1.1, 1.2", [1.1, 1.2]),
        ("ou:change.sigma", "1.1", 1.1),
        ("paths.observables", "x", ["x"]),
        ("paths.observables", "max(x, 0), x", ["max(x, 0)", "x"]),
        ("ou:model.units", "time: day, x: K", {"time": "day", "x": "K"}),
        ("ou:model.start", "x: 0, y: - 1", {"x": 0, "y": "- 1"}),
        ("ou:model.control", '"0123456789012345"', "0123456789012345"),
        ("name", '"Quoted"', '"Quoted"'),
    ],
)
def test_brackets_and_quotes_are_optional(name, text, meant):
    found = typed_into(OU, {"kind": "attribution", name: text}).written.data
    for key in name.rpartition(":")[2].split("."):
        found = found[key]
    assert found == meant


def test_a_comma_between_digits_is_not_taken_for_a_list():
    [problem] = typed_into(OU, {"kind": "attribution", "ou:change.sigma": "1,5"}).problems
    assert "write a decimal point" in problem.message


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_a_copy_is_the_same_job_with_no_key_that_was_not_typed(job):
    whole = filled(parse_job(job))
    copy = copies.as_typed(whole, filled)
    assert form_of(copy).checked == whole
    assert copy.keys() <= {*job, "kind", "seed"}
    for part in copy.keys() & {"method", "stop", "paths", "model"}:
        assert copy[part].keys() <= job[part].keys()


def test_a_start_from_an_extreme_is_never_at_the_event_itself():
    result = tailrace.run(vary(OU, event__above=-1, method={"name": "mc"}, stop__repeats=1))
    assert copies.from_a_path("1", OU, result, 0)["model"]["start"]["before"] > 0


@pytest.mark.parametrize("season", ["year", "summer"])
def test_a_second_question_has_the_return_period_in_the_unit_that_it_is_read_in(season):
    model = {"name": "ou", "start": "stationary", "season": {"name": season, "length": 90}}
    event = {"kind": "maximum", "observable": "x", "return_period": f"500 {season}s"}
    job = filled(parse_job({"model": model, "event": event}))
    assert job.event.return_period == 45_000
    assert copies.of_its_runs("1", job)["event"]["return_period"] == event["return_period"]
