"""The product behind each kind of instrument.

A kind that `InstrumentKind` names has a module of that name here, which sets `PRODUCT`. So the
published schema and the code cannot disagree about which kinds there are.
"""

from importlib import import_module
from typing import get_args

from ...schemas.reference import Instrument, InstrumentKind
from . import basket
from .product import Product

_PRODUCTS: dict[str, Product] = {
    kind: import_module(f".{kind}", __package__).PRODUCT for kind in get_args(InstrumentKind)
}


def product_of(instrument: Instrument) -> Product:
    return basket.PRODUCT if type(instrument) is basket.Basket else _PRODUCTS[instrument.kind]
