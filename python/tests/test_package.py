import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

import emden

ROOT = Path(__file__).parents[2]
COMMAND = Path(sys.executable).with_name("emden")


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_print_what_they_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```pycon\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page, page, 0))
    assert outcome.attempted > 0 and outcome.failed == 0


def test_the_docstrings_example():
    assert doctest.testmod(emden) == (0, 3)


def test_the_stubs_match_the_module(tmp_path):
    subprocess.run([sys.executable, "-m", "mypy.stubtest", "emden._native"], check=True, cwd=tmp_path)


def test_the_command_runs_and_writes_executables(tmp_path):
    def run(*arguments):
        outcome = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
        return outcome.returncode, outcome.stdout

    (tmp_path / "p.dl").write_text(".decl p(x: number) .printsize p p(1). p(2).")
    assert run(COMMAND, "p.dl") == (0, "p\t2\n")
    assert run(COMMAND, "run", "--nonsense")[0] == 2
    assert run(COMMAND, "p.dl", "-o", "made") == (0, "")
    (tmp_path / "p.dl").unlink()
    assert run("./made", "-j", "1") == (0, "p\t2\n")
