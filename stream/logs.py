"""A worker's log: one JSON object a line, on standard error."""

import logging
import time
from datetime import UTC, datetime

import orjson


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "ts": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
        }
        if url := getattr(record, "url", None):
            line["url"] = url
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return orjson.dumps(line).decode()


def start_logging(form: str) -> None:
    text = logging.Formatter("%(asctime)sZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
    text.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines() if form == "json" else text)
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("marginwatch").setLevel(logging.INFO)
    # They log each retry at length. A failure that matters reaches the worker, which says so once.
    for library in ("faust", "mode"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
