from tests.docs.command_pages import FOLDER, pages


def test_the_reference_is_in_step_with_the_declarations():
    stored = {path: path.read_text() for path in FOLDER.glob("*.md")}
    assert stored == dict(pages()), "run `make docs`"
