"""A streaming margin and clearing-fund monitor. The public Python API is `marginwatch.api`."""

from pathlib import Path

__version__ = "0.1.0"

# Installing puts the subpackages inside this folder. In a checkout they sit beside it, and Python
# started there finds this folder before the installed one.
if not (Path(__file__).parent / "api").is_dir():
    __path__.append(str(Path(__file__).parent.parent))
