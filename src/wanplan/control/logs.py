"""The log, as one JSON object a line."""

import json
import logging
from datetime import UTC, datetime


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
        trace = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        return json.dumps(entry | getattr(record, "fields", {}) | trace, default=str)


def log_as_json(level: str) -> None:
    """To stderr, with the warnings of the libraries."""
    (handler := logging.StreamHandler()).setFormatter(JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    (own := logging.getLogger("wanplan")).handlers.clear()
    own.setLevel(level.upper())
