import doctest
import re
from pathlib import Path

import chartwell

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def test_the_manual_shows_what_happens(tmp_path, monkeypatch):
    """Runs the `pycon` blocks of the page as one session, in a folder that holds `examples/`."""
    page = Path("docs/python.md").resolve()
    (tmp_path / "examples").symlink_to(Path("examples").resolve())
    monkeypatch.chdir(tmp_path)
    session = "\n".join(re.findall(r"^```pycon\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))
    examples = doctest.DocTestParser().get_doctest(session, {}, page.name, str(page), 0)
    failed, attempted = doctest.DocTestRunner(optionflags=FLAGS).run(examples)
    assert failed == 0 < attempted


def test_the_packages_own_example():
    failed, attempted = doctest.testmod(chartwell)
    assert failed == 0 < attempted
