import os
import tempfile
from pathlib import Path

import pytest

from blockloop.editor.server import STATIC
from tests.helpers.browsing import CHROMIUM, SLOW, Site, User, chromium, serving


@pytest.fixture(scope="session")
def built():
    if not (STATIC / "index.html").exists() and not os.environ.get("BLOCKLOOP_TEST_ALL"):
        pytest.skip("The editor's page is not built, which takes npm.")


@pytest.fixture(scope="module")
def browser(built):
    if CHROMIUM is None and not os.environ.get("BLOCKLOOP_TEST_ALL"):
        pytest.skip("Chromium is not on the path.")
    with chromium() as started:
        yield started


@pytest.fixture
def user(browser):
    yield from _visit(User(browser))


@pytest.fixture
def other(browser):
    """The same user, in a second tab."""
    yield from _visit(User(browser, is_second=True))


def _visit(person):
    yield person
    person.page.close()
    assert person.errors == []


@pytest.fixture
def address(built, tmp_path):
    with serving(tmp_path) as found:
        yield found


@pytest.fixture(scope="session")
def slowed_server(built, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with serving(folder, delay=SLOW) as found:
        yield Site(found, folder)


@pytest.fixture
def site(slowed_server):
    """A folder of the test's own, in a slowed server that the tests share."""
    return Site(slowed_server.address, Path(tempfile.mkdtemp(dir=slowed_server.folder)))
