"""No sequence of tabs, editors, saving and discarding loses work unasked."""

import hashlib
import json

import numpy as np
import pytest

import blockloop as bl
from blockloop.editor.documents import Outdated
from blockloop.editor.saving import Conflict
from blockloop.editor.service import EditRequest
from tests.helpers.editing import Open, opened
from tests.helpers.small_models import block, sink, written
from tests.helpers.support import series


def constant(k=1):
    return series(bl.Constant("k"), parameters={"k": k}, stop=1)


def k_of(document):
    return document.view()["sliders"][0]["value"]


def final(document):
    document.view()
    return np.frombuffer(document.work("run", case={}))[-1]


def notices(document):
    document.service.revision(document.at())
    return " ".join(notice["text"] for notice in document.view()["notices"])


def test_a_page_that_lags_behind_can_neither_edit_nor_run_nor_save(tmp_path):
    first = opened(tmp_path, constant())
    second = Open(tmp_path, "file:./d.json", first.service)
    first.edit("assign", values={"k": 7})
    for request in (lambda: second.edit("tidy"), lambda: second.work("run", case={}), second.saved):
        with pytest.raises(Outdated):
            request()
    assert final(second) == 7
    first.edit("shift", names=["b0"], x=10, y=0)
    assert second.report("run", case={})["modelRevision"] == first.shown["modelRevision"]


def test_a_page_follows_the_names_of_its_level_through_undo(tmp_path):
    first = opened(tmp_path, series(bl.Subsystem(constant()), stop=1))
    second = Open(tmp_path, first.key, first.service)
    first.edit("rename", old="b0", new="plant")
    assert second.view(["b0"])["level"] == ["plant"]
    first.edit("undo")
    assert second.view(["plant"])["level"] == ["b0"]


def test_edits_that_are_handed_in_twice_are_made_once(tmp_path):
    document = opened(tmp_path, constant())
    arguments = {"kind": "Gain", "x": 0, "y": 0}
    edits = [EditRequest(ticket=ticket, name="add", arguments=arguments, level=[], scenario=None) for ticket in "ab"]
    document.service.edit(document.at(), edits[0])
    document.service.leave(document.at(), edits, jobs=[])
    assert len(document.view()["blocks"]) == 3


def test_two_editors_keep_a_draft_each(tmp_path):
    first = opened(tmp_path, constant())
    first.edit("assign", values={"k": 2})
    second = Open(tmp_path, first.key)
    assert k_of(second) == 1
    (theirs,) = second.service.files()["drafts"]
    with pytest.raises(bl.DiagramError, match="another editor"):
        second.service.discard(theirs["name"], theirs["changedAt"])
    second.edit("assign", values={"k": 3})
    assert "other unsaved changes" in notices(first)
    first.service.close()
    second.service.close()

    third = Open(tmp_path, first.key)
    values = set()
    for draft in third.service.files()["drafts"]:
        third.shown = third.service.open(third.key, draft=draft["name"])
        values.add(final(third))
    assert values == {2, 3}
    third.saved("d.json")
    assert len(third.service.files()["drafts"]) == 1


def test_a_draft_of_the_first_release_opens_whole(tmp_path):
    constant().save(tmp_path / "d.json")
    content = (tmp_path / "d.json").read_bytes()
    data = json.loads(content) | {"parameters": {"k": 5}}
    draft = {"key": "file:d.json", "data": data, "stamp": hashlib.sha256(content).hexdigest()}
    (tmp_path / ".blockloop-drafts").mkdir()
    (tmp_path / f".blockloop-drafts/{hashlib.sha256(b'file:d.json').hexdigest()[:24]}.json").write_text(
        json.dumps(draft)
    )
    document = Open(tmp_path, "file:d.json")
    document.service.save(document.at(), "d.json")
    assert bl.load(tmp_path / "d.json") == constant(5)
    assert [path.name for path in tmp_path.iterdir()] == ["d.json"]


def test_discarding_is_refused_after_a_further_change_and_can_be_undone(tmp_path):
    document = opened(tmp_path, constant())
    document.edit("assign", values={"k": 2})
    (listed,) = document.service.files()["drafts"]
    with pytest.raises(Outdated):
        document.service.discard(listed["name"], listed["changedAt"] - 1)
    document.discard()
    assert (k_of(document), document.shown["saved"]) == (1, True)
    document.edit("undo")
    assert (k_of(document), document.shown["saved"]) == (2, False)


def test_overwriting_names_each_loss_and_asks_again_about_a_new_one(tmp_path):
    document = opened(tmp_path, constant(4))
    (tmp_path / "other.json").write_text('{"blocks": {}} // why it is so')
    other = Open(tmp_path, "file:other.json", document.service)
    with pytest.raises(Conflict, match=r"no blocks.\nA comment in other.json: // why it is so") as question:
        document.service.save(document.at(), "other.json")
    other.edit("add", kind="Gain", x=0, y=0)
    with pytest.raises(Conflict, match=r"unsaved changes to other\.json, with 1 block"):
        document.service.save(document.at(), "other.json", str(question.value).splitlines())
    document.saved("other.json")
    with pytest.raises(Outdated):
        other.edit("remove", names=["b0"])
    assert final(other) == 4


@pytest.mark.parametrize("name", [" .json", ".json", "a/ .json", " /a.json", "a /b.json", ".hidden/a.json", "a.txt"])
def test_a_name_that_would_hide_the_file_is_refused(name, tmp_path):
    with pytest.raises(bl.DiagramError, match="name"):
        Open(tmp_path, "new").saved(name)
    assert not list(tmp_path.iterdir())


def test_saving_changes_one_line_of_a_file_from_windows(tmp_path):
    constant().save(tmp_path / "d.json")
    text = "\ufeff" + json.dumps(json.loads((tmp_path / "d.json").read_text()), indent=4).replace("\n", "\r\n")
    (tmp_path / "d.json").write_bytes(text.encode())
    document = Open(tmp_path, "file:d.json")
    document.edit("assign", values={"k": 2.5})
    assert document.saved("d.json").read_bytes() == text.replace('"k": 1', '"k": 2.5').encode()


def test_a_change_on_disk_is_followed_unless_that_would_lose_work(tmp_path):
    document = opened(tmp_path, constant())
    constant(22).save(tmp_path / "d.json")
    assert (notices(document), k_of(document)) == ("", 22)
    (tmp_path / "d.json").write_text("{")
    assert "the file ends too soon" in notices(document)
    constant(333).save(tmp_path / "d.json")
    assert (notices(document), k_of(document)) == ("", 333)
    document.edit("assign", values={"k": 4})
    constant(5).save(tmp_path / "d.json")
    assert "has changed on disk" in notices(document)
    assert k_of(document) == 4
    with pytest.raises(Conflict, match="changed on disk"):
        document.service.save(document.at(), "d.json")


def test_a_model_is_imported_again_with_its_scripts_after_a_restart(tmp_path):
    written(tmp_path, {"c": block("Constant", Value="K"), "y": sink()}, "c y")
    (tmp_path / "setup.m").write_text("K = 2;")
    document = Open(tmp_path, "simulink:model.slx")
    document.shown = document.service.reimport(document.at(), ["setup.m"])
    assert final(document) == 2
    document.service.close()

    written(tmp_path, {"c": block("Constant", Value="10 * K"), "y": sink()}, "c y")
    document = Open(tmp_path, "simulink:model.slx")
    assert final(document) == 20
    document.edit("assign", values={"K": 3})
    (tmp_path / "setup.m").write_text("K = 44;")
    assert "setup.m has changed on disk. This is the earlier import" in notices(document)
    assert final(document) == 30
