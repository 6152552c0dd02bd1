import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared_data():
    """Real market files, which cannot be committed."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real market files are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def marginwatch():
    """Runs the command as a user does, and checks its exit status."""

    def run(*arguments, status=0, stdin=None, env=None, cwd=None):
        done = subprocess.run(
            [sys.executable, "-m", "marginwatch", *map(str, arguments)],
            input=stdin,
            capture_output=True,
            text=True,
            env=os.environ | (env or {}),
            cwd=cwd,
            timeout=600,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI installs every service, so there a skipped service test is a failure."""
    report = yield
    needs_service = item.get_closest_marker("kafka") or item.get_closest_marker("desk")
    if report.skipped and needs_service and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
