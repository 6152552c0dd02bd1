"""`python -m marginwatch`."""

from importlib import import_module

# The subpackages sit beside this folder, not in it, so a type checker cannot follow an import.
import_module("marginwatch.cli.main").main()
