import http.client
import json
import os
import time

import pytest

import tailrace
from tailrace.util.folders import uploads_folder
from tailrace_workers.db.database import Database
from tailrace_workers.execution.worker_pool import notify_nobody
from tailrace_workers.jobs.store import Store
from tailrace_workers.storage import cleaning, uploads
from tests.support.jobs import OU, vary
from tests.support.processes import JOBS, command
from tests.support.series import analysed, table, written

UPLOADS = "/api/v1/uploads"


@pytest.fixture
def file(tmp_path):
    return written(tmp_path, table())


def test_rest_the_client_and_the_command_agree(api, file, tmp_path):
    wanted = analysed(file).return_levels[0].model_dump()
    upload = api.http.post(UPLOADS, content=file.read_bytes()).json()["id"]
    job = {"kind": "series", "data": {"upload": upload}, "return_periods": [100]}
    assert api.run(job)["return_levels"] == [wanted]

    with tailrace.Client(api.url) as client:
        stored = client.submit(job | {"data": {"file": str(file)}})
        assert client.wait(stored).return_levels[0].model_dump() == wanted
        assert stored.job.data.upload == upload
    done = command("series", file, "--period=100", "--set=data.column=FLOW", "--json")
    assert json.loads(done.stdout)["return_levels"] == [wanted]

    api.ended(sampled := api.submit(vary(OU, model__start="stationary")))
    picture = tmp_path / "both.svg"
    command("plot", stored.id, picture, "--with", sampled, "--url", api.url)
    assert "series.csv" in picture.read_text()
    assert "model time" in picture.read_text()


def test_a_job_file_names_its_data_from_where_it_is(file, tmp_path):
    job = "kind: series\r\ndata: {file: series.csv, column: d\xe9bit}\r\n"
    written(tmp_path, table(head="date,d\xe9bit\n").encode("cp1252"))
    assert tailrace.run(written(tmp_path, job.encode("utf-16"), "job.yaml")).fit.count == 10


@pytest.mark.parametrize(
    ("data", "cause"),
    [({"file": "series.csv"}, "reads no path"), ({"upload": "0" * 32}, "no such upload")],
)
def test_a_service_reads_only_what_was_uploaded(api, data, cause):
    response = api.http.post(JOBS, json={"kind": "series", "data": data})
    assert response.status_code == 422
    assert cause in response.text


def test_a_fault_deep_in_a_large_file_fails_the_job_with_its_line(api):
    content = "t,x\n" + "".join(f"{n},{n % 977}.5\n" for n in range(400_000)) + "1,2.3.4\n1,2\n"
    upload = api.http.post(UPLOADS, content=content).json()["id"]
    job = {"kind": "series", "data": {"upload": upload}, "fit": {"block": 500}}
    assert "line 400002" in api.ended(api.submit(job))["error"]


def test_an_upload_past_the_limit_is_refused_before_it_is_sent(api, service):
    connection = http.client.HTTPConnection(api.url.removeprefix("http://"))
    connection.request("POST", UPLOADS, headers={"Content-Length": f"{2**30 + 1}"})
    assert connection.getresponse().status == 413
    connection.close()
    assert api.http.post(UPLOADS, content=b"").status_code == 422
    assert not [*(service.home / "uploads").glob("*.part")]


@pytest.mark.slow
@pytest.mark.usefixtures("models")
def test_only_uploads_that_no_job_names_are_removed():
    def sent(text):
        with uploads.IncomingFile() as incoming:
            incoming.write(text.encode())
            return incoming.keep().id

    named, forgotten, new = sent(table()), sent("1"), sent("2")
    database = Database(None)
    Store(database, notify_nobody).submit({"kind": "series", "data": {"upload": named}})
    for name in (named, forgotten):
        os.utime(uploads_folder() / name, (0, time.time() - 2 * uploads.UNUSED_SECONDS))
    cleaning.clean(database, None)
    database.close()
    assert {file.name for file in uploads_folder().iterdir()} == {named, new}
