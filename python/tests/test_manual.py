"""The code of the manual's page and of the README runs, and prints what they say."""

import doctest
import re
import shutil

import pytest


@pytest.mark.parametrize("page", ["docs/python.md", "README.md"])
def test_the_examples(page, checkout, tmp_path, monkeypatch):
    shutil.copytree(checkout / "examples/data", tmp_path / "examples/data")
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```pycon\n(.*?)```", (checkout / page).read_text(), re.DOTALL))
    test = doctest.DocTestParser().get_doctest(code, {}, page, page, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert (failed, tried) == (0, code.count(">>> "))
    assert tried > 0
