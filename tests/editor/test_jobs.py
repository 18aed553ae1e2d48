"""A job ends when it is stopped, outdated or abandoned. Each of these would take hours if it did not."""

import itertools
import json
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from blockloop.editor import jobs
from blockloop.editor.jobs import Job
from tests.helpers.editing import opened, slow_diagram
from tests.helpers.support import series

PATIENCE = 120  # seconds, which include compiling


def under_way(document, name, **arguments):
    """Start a job, and return it once it reports progress."""
    at = document.at()
    report = document.service.work(at, "job", name, arguments)
    while not report["label"] and not report["ending"]:
        report = document.service.job(at, "job")
    assert report["ending"] is None
    return document.service._document(at).jobs["job"]


@pytest.mark.parametrize("solver", ["rk4", "rodas"])
def test_a_stopped_run_has_the_values_until_then(solver, tmp_path):
    diagram = slow_diagram()
    diagram.simulation = {"stop": 1e5, "dt": 0.5, "solver": solver, "max_step": 1e-4, "rtol": 1e-8}
    document = opened(tmp_path, diagram)
    job = under_way(document, "run", case={})
    document.service.stop(document.at())
    assert job.wait(PATIENCE)
    report = job.report()
    length = int.from_bytes(report["value"][:8], "little")
    t, y = np.frombuffer(report["value"], offset=8 + length).reshape(2, -1)
    assert (report["ending"], json.loads(report["value"][8 : 8 + length])["failure"]) == ("stopped", None)
    assert 0 < t[-1] < 1e5
    assert_allclose(y, 1 - np.cos(t), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("run", {"case": {}}),
        ("tune", {"signal": "y", "bounds": {"a": [1, 2]}}),
        ("download", {"case": {}, "what": "report"}),
    ],
)
def test_a_change_ends_the_work_and_a_move_does_not(name, arguments, tmp_path):
    document = opened(tmp_path, slow_diagram())
    job = under_way(document, name, **arguments)
    document.edit("shift", names=["b0"], x=10, y=0)
    assert job.report()["ending"] is None
    document.edit("assign", values={"a": 2})
    assert job.wait(PATIENCE)
    assert (job.report()["ending"], job.report()["value"]) == ("outdated", None)


def test_a_job_that_nobody_asks_after_ends(tmp_path, monkeypatch):
    job = under_way(opened(tmp_path, slow_diagram()), "run", case={})
    monkeypatch.setattr(jobs, "ABANDONED_AFTER", 0.05)
    assert job.wait(PATIENCE)


def test_a_job_that_cannot_be_interrupted_is_reported_as_stopped():
    compiled = threading.Event()
    job = Job(0, compiled.wait)
    job.interrupt("stopped")
    assert job.report()["ending"] == "stopped"
    compiled.set()


def test_a_change_to_a_file_that_the_diagram_reads_outdates_its_results(tmp_path):
    (tmp_path / "log.csv").write_text("t,v\n0,1\n1,5\n")
    diagram = bl.Diagram(simulation={"stop": 1})
    diagram.add("log", bl.DataFile("log.csv", "v"))
    document = opened(tmp_path, diagram)
    earlier = document.report("run", case={})["modelRevision"]
    (tmp_path / "log.csv").write_text("t,v\n0,1\n1,66\n")
    document.service.revision(document.at())
    assert document.view()["modelRevision"] > earlier


def test_a_stopped_tuning_offers_its_best_so_far(tmp_path, monkeypatch):
    diagram = series(bl.Constant("a"), bl.Expression("(u - 2)**2"), parameters={"a": 0.5}, stop=1)
    batches = itertools.count()
    advance = Job._advance

    def stop_soon(job, label, share):
        if label == "Tuning" and next(batches) == 3:
            job.interrupt("stopped")
        advance(job, label, share)

    monkeypatch.setattr(Job, "_advance", stop_soon)
    report = opened(tmp_path, diagram).report("tune", signal="y", bounds={"a": [0, 3]})
    assert report["ending"] == "stopped"
    assert report["value"]["values"][0]["value"] == pytest.approx(2, abs=0.5)
    assert "best values so far" in report["warnings"][0]
