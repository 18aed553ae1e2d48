from blockloop.editor import typescript


def test_the_pages_types_are_those_of_the_server():
    message = "Run `python -m blockloop.editor.typescript`."
    assert typescript.TARGET.read_text("utf-8") == typescript.page_types(), message
