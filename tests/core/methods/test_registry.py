import os
import shutil
from pathlib import Path

import pytest
from markupsafe import Markup

import tailrace
from tests.support.jobs import OU, vary
from tests.support.processes import JOBS, Serve

COMMON = vary(OU, event__above=1.5, method={"name": "mc", "replicas": 777}, stop={"repeats": 3})


@pytest.mark.servers
def test_a_method_that_is_only_registered_runs_by_rest(tmp_path, monkeypatch):
    shutil.copy(Path(__file__).with_name("toy_method.py"), tmp_path / "sitecustomize.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with Serve(1, home=tmp_path / "home") as service:
        api, toy = service.api, vary(COMMON, method={"name": "toy"})
        refused = api.http.post(JOBS, json=vary(toy, method__flavor="fancy"))
        result = api.result(job := api.submit(toy))
        schema = api.http.get("/api/v1/schemas/job.json").json()
        page, form = (api.http.get(path).text for path in (f"/jobs/{job}", f"/new?copy={job}"))
    assert "did you mean 'flavour'" in refused.text
    assert result["job"]["method"] == {"name": "toy", "replicas": 777, "flavour": "plain"}
    assert result["probability"] == tailrace.run(COMMON).probability.model_dump()
    assert "flavour" in schema["$defs"]["Toy"]["properties"]
    assert "toy, 3 repeats of 777 replicas" in Markup(page).striptags()
    assert "Direct runs, by another name." in form
    assert "method.flavour" in form
