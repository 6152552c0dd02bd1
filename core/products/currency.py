"""A currency, priced in dollars."""

from .product import Product


class Currency(Product):
    largest_quantity = None
    liquidity_class = "currency"
    options_deliver_it = False


PRODUCT = Currency()
