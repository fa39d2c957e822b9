"""A stored job goes on only under the version of the method that samples it."""

import pytest

from tailrace.methods.ams import Splitting
from tailrace.methods.auto.method import Automatic
from tailrace.methods.mc import Direct
from tailrace.running.status import Extension
from tailrace.schema.job import Stop
from tailrace_workers.jobs.errors import Conflict
from tests.support.jobs import OU, vary
from tests.workers.jobs.test_attributions import work

COMMON = vary(OU, event__above=0.5, method={"name": "auto"}, stop={"repeats": 2})


@pytest.mark.parametrize("change", [-1, 1])
def test_only_the_jobs_of_a_changed_method_are_refused(store, database, monkeypatch, change):
    chosen, other = store.submit(COMMON).id, store.submit(vary(OU, stop={"repeats": 2})).id
    work(database)
    assert store.result(chosen).choice.method.name == "mc"
    for method in (Automatic, Splitting):  # the pilot has done its work
        monkeypatch.setattr(method, "version", method.version + change)
    store.carry_on(chosen, Extension(stop=Stop(repeats=3)))
    work(database)
    before = store.result(chosen)
    assert before.repeats == 3
    monkeypatch.setattr(Direct, "version", Direct.version + change)
    for job_id, name in ((chosen, "mc"), (other, "ams")):
        with pytest.raises(Conflict, match=f"The method {name} has changed"):
            store.carry_on(job_id, Extension(stop=Stop(repeats=4)))
    assert store.result(chosen) == before
