"""Files of prices, option chains and rates."""
