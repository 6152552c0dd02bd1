"""A streaming margin and clearing-fund monitor. The public Python API is `marginwatch.api`."""

__version__ = "0.1.0"
