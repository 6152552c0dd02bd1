"""STANS: the expected shortfall, the stress add-ons and the liquidation cost."""

from .method import Stans

METHOD = Stans
