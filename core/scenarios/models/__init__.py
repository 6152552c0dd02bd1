"""The statistical models from which a refit draws its scenarios."""
