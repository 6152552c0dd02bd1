"""A company's shares."""

from .product import Product


class Stock(Product):
    is_single_name = True
    can_be_lent = True
    is_simulated_as_collateral = True


PRODUCT = Stock()
