"""Who gets in, and which files they reach. Each test starts a server of its own."""

import json
import socket
from http.client import HTTPConnection
from urllib.parse import parse_qs, urlsplit

import blockloop as bl
from blockloop import limits
from blockloop.editor import server
from tests.helpers.browsing import serving
from tests.helpers.support import command, series


def asked(address, path, body=None, **headers):
    """The status and the text. A header that is None is left out."""
    parts = urlsplit(address)
    headers = {"X-Token": parse_qs(parts.query)["token"][0]} | {key.replace("_", "-"): v for key, v in headers.items()}
    connection = HTTPConnection(parts.hostname, parts.port, timeout=60)
    connection.request(
        "GET" if body is None else "POST", path, body, {k: v for k, v in headers.items() if v is not None}
    )
    response = connection.getresponse()
    return response.status, response.read().decode()


def test_only_its_own_page_gets_in(address):
    parts = urlsplit(address)
    assert parts.hostname == "127.0.0.1"
    assert asked(address, f"/?{parts.query}")[0] == asked(address, "/api/files", "{}")[0] == 200
    assert asked(address, "/api/files", "{}", Origin=f"http://{parts.netloc}")[0] == 200
    for headers in (
        {"X_Token": None},
        {"X_Token": "wröng"},
        {"Host": f"example.org:{parts.port}"},
        {"Origin": "http://example.org"},
        {"Origin": f"http://127.0.0.1:{parts.port + 1}"},
        {"Origin": "null"},
    ):
        assert asked(address, "/api/files", "{}", **headers)[0] == 403, headers
    assert asked(address, "/")[0] == 403
    assert asked(address, "/static/../server.py")[0] == 404
    assert asked(address, "/api/files", "{}", Content_Length=str(limits.DIAGRAM_BYTES + 1))[0] == 413
    assert asked(address, "/api/files", "2\r\n{}\r\n0\r\n\r\n", Transfer_Encoding="chunked")[0] == 413
    for path, body in (("files", "["), ("files", "[]"), ("close", "{}"), ("view", '{"key": 1}')):
        assert asked(address, f"/api/{path}", body)[0] == 400


def test_no_way_leads_out_of_the_folder(built, tmp_path):
    (inside := tmp_path / "inside").mkdir()
    series(bl.Constant(42), stop=1).save(tmp_path / "secret.json")
    (inside / "link.json").symlink_to(tmp_path / "secret.json")
    (inside / "up").symlink_to(tmp_path)
    ways = ["../secret.json", str(tmp_path / "secret.json"), "link.json", "up/secret.json"]
    with serving(inside) as address:

        def answer(request, /, **arguments):
            return asked(address, f"/api/{request}", json.dumps(arguments))[1]

        def viewpoint(key):
            view = json.loads(answer("open", key=key))["reply"]
            return {name: view[name] for name in ("document", "revision", "level", "scenario")}

        for way in ways:
            assert "outside the folder" in answer("open", key=f"file:{way}")
            assert "outside the folder" in answer("open", key="simulink:a.slx", scripts=[way])
            assert "outside the folder" in answer("save", at=viewpoint("new"), name=way)
            (inside / "d.json").write_text(json.dumps({"blocks": {"s": {"type": "Subsystem", "diagram": way}}}))
            at = viewpoint("file:d.json")
            report = answer("work", at=at, job="", name="check", arguments={})
            while not json.loads(report)["reply"]["ending"]:
                report = answer("job", at=at, job="")
            assert "outside the folder" in report
        assert "no diagram" in answer("open", key="stored:../../secret")
    assert bl.load(tmp_path / "secret.json").blocks["b0"].value == 42


def test_the_command_says_what_to_do(built, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another with --port" in command("edit", "--no-browser", "--port", taken.getsockname()[1]).err
    assert "no such file or stored diagram" in command("edit", "missing.json").err


def test_without_its_page_the_command_says_how_to_build_it(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "STATIC", tmp_path)
    outcome = command("edit")
    assert (outcome.status, "Install Node.js" in outcome.err) == (2, True)
