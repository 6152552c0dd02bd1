"""Runs the manual: every `sh` and `python` block of README.md and docs/*.md, as written.

Each page gets a scratch folder with a copy of examples/ and `example.set`, calibrated on the
example history. Its `sh` blocks run there in order, in one shell, and then its `python` blocks, as
one script. Any failure fails the page. Other fences, such as `text` and `json`, are not run.

A block that cannot run here (it needs Kafka, real market files, `make` or a server that stays up)
says why on the line above its fence:

    <!-- not run: needs Kafka -->

The `marginwatch` commands in such a block must still name a real command and real flags.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from marginwatch.cli.main import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(
    r"(?P<excuse><!-- not run: [^\n]+ -->\s*)?"
    r"^(?P<indent> *)```(?P<language>\w*)\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)
LANGUAGES = {"sh": "sh", "bash": "sh", "shell": "sh", "python": "python"}


def blocks(page, language, *, run=True):
    return [
        re.sub(f"(?m)^{block['indent']}", "", block["code"])
        for block in BLOCK.finditer(page.read_text(encoding="utf-8"))
        if LANGUAGES.get(block["language"]) == language and bool(block["excuse"]) != run
    ]


def name(page):
    return page.name


@pytest.fixture(scope="module")
def checkout(tmp_path_factory, marginwatch):
    """What a reader has after installing, and after the first page's `calibrate`."""
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(ROOT / "examples", folder / "examples")
    programs = folder / ".venv" / "bin"
    programs.mkdir(parents=True)
    (programs / "activate").touch()
    python = shlex.quote(sys.executable)
    scripts = {
        "python": f'exec {python} "$@"',
        # 141 says only that the reader, such as `head`, had seen enough.
        "marginwatch": f'{python} -m marginwatch "$@" || [ $? = 141 ]',
    }
    for program, script in scripts.items():
        (programs / program).write_text(f"#!/bin/sh\n{script}\n")
        (programs / program).chmod(0o755)
    history = ["examples/history.csv", "--implied", "SPX=examples/VIX.csv"]
    marginwatch("calibrate", *history, "-o", "example.set", cwd=folder)
    return folder


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh") or blocks(page, "python")], ids=name
)
def test_the_page_runs(page, checkout, tmp_path):
    shutil.copytree(checkout, tmp_path, dirs_exist_ok=True)
    path = f"{tmp_path / '.venv' / 'bin'}{os.pathsep}{os.environ['PATH']}"
    runners = {"sh": ["bash", "-exo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    for language, runner in runners.items():
        if script := "\n".join(blocks(page, language)):
            done = subprocess.run(
                [*runner, script],
                cwd=tmp_path,
                env=os.environ | {"PATH": path},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=300,
            )
            assert done.returncode == 0, done.stderr[-3000:]
            assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh", run=False)], ids=name
)
def test_commands_that_are_not_run_exist(page):
    commands = get_command(app).commands
    script = "\n".join(blocks(page, "sh", run=False)).replace("\\\n", " ")
    called = r"(?m)(?:^|[|&;] *|bin/|=\S+ )marginwatch +([a-z][\w-]*)([^|&;#\n]*)"
    for command, arguments in re.findall(called, script):
        assert command in commands
        flags = {flag for p in commands[command].params for flag in (*p.opts, *p.secondary_opts)}
        assert set(re.findall(r"(?<= )--[a-z-]+", arguments)) <= flags | {"--help"}


def test_links_between_pages_lead_somewhere():
    broken = [
        f"{page.name}: {target}"
        for page in [*PAGES, ROOT / "CONTRIBUTING.md"]
        for target in re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
        if not (page.parent / target).exists()
    ]
    assert broken == []
