"""The one expected failure."""


class Unusable(ValueError):
    """Input that cannot be used; the message names the cause, in words meant for the user.

    A stream turns it into a `rejected` event, and a command into exit status 2. Any other
    exception is a broken invariant and stops the process.
    """
