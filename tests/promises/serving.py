"""Facts about `replay --serve`: its routes, its metrics, and the results that it writes."""

import json
import os
import re
import secrets
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from collections import defaultdict
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.promises.facts import at_least, shape
from tests.promises.running import COMMAND, json_lines, part_payment

WHAT_IF = {
    "account": "alder-firm",
    "trades": [{"symbol": "ACME", "quantity": 100, "price": 80, "position_effect": "open"}],
    "moves": [{"symbol": "SPX", "price": -0.05, "volatility": 0.5}],
}
REQUESTS = [
    ("/", None),
    ("/healthz", None),
    ("/readyz", None),
    ("/api/accounts", None),
    ("/api/accounts.csv", None),
    ("/api/accounts/birch-futures", None),
    ("/api/accounts/nobody", None),
    ("/api/explain?account=alder-firm", None),
    ("/api/explain", None),
    ("/api/what-if", WHAT_IF),
    ("/api/fund", None),
    ("/metrics", None),
]
# Labels whose values are the product's own words, which a dashboard may select by.
FIXED_LABELS = ("type", "state", "greek", "route", "label")


def server(folder):
    token = secrets.token_hex(16)
    arguments = ["replay", "-", "--scenarios", "calibrated.mws", "--serve", "--port", "0"]
    with tempfile.TemporaryDirectory() as scratch:
        out, log = Path(scratch, "out"), Path(scratch, "log")
        with out.open("w") as stdout, log.open("w") as stderr:
            process = subprocess.Popen(
                [*COMMAND, *arguments],
                cwd=folder,
                env=os.environ | {"MARGINWATCH_TOKEN": token, "MARGINWATCH_HTTP_HOST": "127.0.0.1"},
                stdin=subprocess.PIPE,
                stdout=stdout,
                stderr=stderr,
                text=True,
            )

        def send(text):
            process.stdin.write(text)
            process.stdin.flush()

        def until(condition):
            deadline = time.monotonic() + 300
            while not (found := condition()):
                assert process.poll() is None, log.read_text()
                assert time.monotonic() < deadline, out.read_text()
                time.sleep(0.05)
            return found

        def open_call(reason):
            status, _, text = _ask(url, "/api/fund", None, token)
            assert status == 200, f"GET /api/fund: {text}"
            assert '"rejected"' not in out.read_text(), out.read_text()
            calls = json.loads(text)["open_calls"]
            return next((call for call in calls if call["reason"] == reason), None)

        try:
            send((folder / "events.jsonl").read_text())
            url = until(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()))[0]
            until(lambda: open_call("margin_deficit"))
            send(json.dumps(part_payment(open_call("committee")["call_id"])) + "\n")
            until(lambda: open_call("committee")["paid"])
            facts = _answers(url, token)
            send((folder / "later_events.jsonl").read_text())
            process.stdin.close()
            until(lambda: "nobody" in out.read_text())  # the last event names an unknown account
        finally:
            process.terminate()
            process.wait()
        return facts | _results(json_lines(out.read_text()))


def _ask(url, path, body, token):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    request = urllib.request.Request(url + path, body and json.dumps(body).encode(), headers)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        answer = opener.open(request, timeout=120)
    except urllib.error.HTTPError as error:
        answer = error
    with answer:
        return answer.status, answer.headers.get_content_type(), answer.read().decode("utf-8-sig")


def _answers(url, token):
    facts = {}
    for path, body in REQUESTS:
        name = f"{'POST' if body else 'GET'} {path}"
        status, content_type, text = _ask(url, path, body, token)
        facts[f"{name} answers"] = [status, content_type]
        facts[f"{name} without the token"] = _ask(url, path, body, None)[0]
        if content_type == "application/json":
            facts |= shape(f"{name} ", json.loads(text))
        elif content_type == "text/csv":
            header = text.splitlines()[0].split(",")
            facts |= {f"{name} column {number}": column for number, column in enumerate(header, 1)}
        elif path == "/metrics":
            facts |= metrics(text)
    return facts


def metrics(text):
    found = defaultdict(set)
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            # Only Linux has the process metrics, and `_created` is the client library's own.
            if "_process_" not in sample.name and not sample.name.endswith("_created"):
                found[sample.name] |= {f"a {family.type}", *sample.labels}
                fixed = sample.labels.keys() & FIXED_LABELS
                found[sample.name] |= {f"{label}={sample.labels[label]}" for label in fixed}
    return {f"metric {name}": at_least(words) for name, words in found.items()}


def _results(results):
    by_kind = defaultdict(list)
    for one in results:
        reason = "" if one["type"] == "rejected" else one.get("reason", "")
        by_kind[f"{one['type']}({reason})"].append(one)
    facts = {"rejected lines": [one["source"] for one in by_kind["rejected()"]]}
    for kind, examples in by_kind.items():
        facts |= shape(f"result {kind}", *examples)
    # These come from the user's own draw and the committee's decisions, not from the model.
    for kind in ("margin_call(projected_draw)", "margin_call(committee)", "fund_increase()"):
        facts[f"amounts of {kind}"] = [one["amount"] for one in by_kind[kind]]
    return facts
