"""Errors that users see as one line instead of a traceback."""


class BsnError(Exception):
    """The run failed for a reason outside its input, such as a radio or a full disk (exit 1)."""


class InputError(BsnError, ValueError):
    """The user's input is wrong. The message names the cause and the fix (exit 2)."""
