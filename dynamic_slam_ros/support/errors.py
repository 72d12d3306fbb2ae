"""Errors that are the user's to fix."""


class InputError(Exception):
    """Bad input or settings. The message names the cause and the remedy."""


class DamagedImage(InputError):
    """One image cannot be read; the rest of the stream may be fine."""
