"""A token or a key. It is never a setting, since settings get printed."""

import os
from pathlib import Path

from ..schemas.errors import Unusable


def read_secret(variable: str, file: str, setting: str) -> str | None:
    """From the environment, or else from `file`, which `setting` named."""
    if secret := os.environ.get(variable, "").strip():
        return secret
    if not file:
        return None
    try:
        secret = Path(file).read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not text"
        raise Unusable(f"{setting} cannot be read: {cause}") from None
    if not secret:
        raise Unusable(f"{setting} is an empty file")
    return secret
