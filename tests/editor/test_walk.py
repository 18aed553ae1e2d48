"""A slice of the random walk. `python -m tests.helpers.walking` takes longer ones."""

from tests.helpers.walking.actions import ACTIONS, walk


def test_two_tabs_show_what_is_so_and_lose_nothing(browser, tmp_path):
    counts = walk(browser, tmp_path, seed=0, steps=len(ACTIONS))
    assert min(counts["entries"], counts["wires compared"], counts["numbers compared"]) > 0
