"""Runs the release under observation as its users do."""

import json
import os
import subprocess
import sys

COMMAND = [sys.executable, "-m", "marginwatch"]


def run(folder, *arguments, env=None):
    """The standard output of a command that must succeed."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=folder,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def part_payment(call_id):
    """A `call_paid` for the committee's call in events.jsonl. Only a run can give the call's id."""
    terms = {"call_id": call_id, "amount": 25e6, "payment_id": "p1", "member": "cedar"}
    return {"type": "call_paid", "ts": "2024-03-15T10:33:00-04:00", **terms}
