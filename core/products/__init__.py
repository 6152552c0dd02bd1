"""What each kind of product is: how it is valued, moved, settled and adjusted."""
