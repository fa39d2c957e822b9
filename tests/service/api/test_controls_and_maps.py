"""Control runs and maps through the service, the client and the commands."""

import pytest
import xarray

import tailrace
from tests.support.gridded import CONTROL, RING
from tests.support.jobs import digits, vary
from tests.support.processes import command


def test_a_control_is_made_extended_and_used_through_the_client(api, tmp_path):
    with tailrace.Client(api.url) as client:
        control = client.submit(CONTROL)
        short = client.wait(control)
        longer = client.wait(client.extend(control, length=2 * short.length))
        assert (longer.id, longer.length) == (control.id, 2 * short.length)
        assert longer.observables == tailrace.run(vary(CONTROL, length=longer.length)).observables

        job = client.submit(vary(RING, model__control=control.id))
        result = client.wait(job)
        exported = xarray.load_dataset(client.download(job, tmp_path / "a.nc"))
    assert result.cost.control_steps == longer.cost.steps
    assert result.control.length == longer.length
    xarray.testing.assert_identical(exported, result.to_xarray())
    assert (exported.x_climatology == longer.to_xarray().x_climatology).all()
    assert exported.x_event[0] > RING["event"]["above"]


def test_the_services_maps_are_those_of_one_process(api):
    with tailrace.Client(api.url) as client:
        served, local = client.wait(client.submit(RING)), tailrace.run(RING)
    assert digits(served) == digits(local)
    xarray.testing.assert_equal(served.to_xarray(), local.to_xarray())


def test_a_job_without_fields_has_no_maps(api):
    api.ended(job := api.submit(vary(RING, paths={"keep": 0})))
    answer = api.http.get(f"/api/v1/jobs/{job}/maps")
    assert (answer.status_code, "paths.fields" in answer.json()["detail"]) == (409, True)


def test_a_service_reads_no_path_for_a_control(api):
    job = vary(CONTROL, length=None, existing={"restarts": "states", "table": "control.csv"})
    with tailrace.Client(api.url) as client, pytest.raises(tailrace.JobRefused) as refused:
        client.submit(job)
    assert [each.field for each in refused.value.problems] == ["existing"]


def test_the_commands_name_a_control_and_plot_a_map(api, job_file, tmp_path):
    def printed(*arguments):
        done = command(*arguments, url=api.url)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    api.ended(control := printed("submit", job_file(CONTROL)))
    assert "800 days" in printed("extend", control, "--length=800", "--wait")
    api.ended(job := printed("submit", job_file(RING), "--control", control))
    assert api.result(job)["control"]["length"] == 800
    printed("plot", job, tmp_path / "a.svg", "--plot=map-x")
    assert "Anomaly of x (K)" in (tmp_path / "a.svg").read_text()
