"""The live page's files. This module makes them a package, so that they are installed."""
