"""An index."""

from .product import Product


class Index(Product):
    liquidity_class = "other_index"
    options_deliver_it = False
    can_settle_at_the_open = True


PRODUCT = Index()
