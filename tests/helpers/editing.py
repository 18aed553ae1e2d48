"""The editor's requests as a page makes them, without a browser."""

import uuid

import blockloop as bl
from blockloop.editor.documents import Viewpoint
from blockloop.editor.folder import Folder
from blockloop.editor.saving import Conflict
from blockloop.editor.service import EditorService, EditRequest
from blockloop.errors import DiagramError, collected_warnings
from tests.helpers.support import series


class Open:
    """One page's view of a document. Pages that share a `service` are tabs of one editor."""

    def __init__(self, folder, key, service=None, scenario=None):
        self.service = service or EditorService(Folder(folder))
        self.shown = self.service.open(key, scenario=scenario)

    @property
    def key(self):
        return self.shown["key"]

    def at(self, level=()):
        shown = self.shown
        return Viewpoint(
            document=shown["document"], revision=shown["revision"], level=list(level), scenario=shown["scenario"]
        )

    def view(self, level=()):
        self.shown = self.service.view(self.at(level))
        return self.shown

    def edit(self, what, /, level=(), **arguments):
        at = self.at(level)
        edit = EditRequest(
            ticket=uuid.uuid4().hex, name=what, arguments=arguments, level=at.level, scenario=at.scenario
        )
        with collected_warnings() as self.notices:
            self.shown = self.service.edit(at, edit)
        return self.shown

    def discard(self):
        for draft in self.service.files()["drafts"]:
            if draft["key"] == self.key and not draft["isElsewhere"]:
                self.service.discard(draft["name"], draft["changedAt"])

    def query(self, what, /, level=(), **arguments):
        return self.service.query(self.at(level), what, arguments)

    def report(self, what, /, **arguments):
        """The last report of a job."""
        report = self.service.work(self.at(), "job", what, arguments)
        while not report["ending"]:
            report = self.service.job(self.at(), "job")
        return report

    def work(self, what, /, **arguments):
        report = self.report(what, **arguments)
        if report["error"]:
            raise DiagramError(report["error"])
        return report["value"]

    def saved(self, name="saved.json"):
        """Save it, and agree to whatever that loses."""
        try:
            self.shown = self.service.save(self.at(), name)
        except Conflict as question:
            self.shown = self.service.save(self.at(), name, str(question).splitlines())
        return self.service.folder.root / name


def opened(folder, diagram, scenario=None):
    diagram.save(folder / "d.json")
    return Open(folder, "file:d.json", scenario=scenario)


def slow_diagram():
    """Its run takes minutes, and gives y = a · (1 − cos t)."""
    return series(bl.Sine("a"), bl.Integrator(), parameters={"a": 1}, stop=9e5, solver="rk4", step=1e-4)
