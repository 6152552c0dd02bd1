"""SPAN, which is the default for segregated futures accounts."""

from .method import Span

METHOD = Span
