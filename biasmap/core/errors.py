"""Errors meant for users. Each message names the file, the cause and the remedy."""


class BiasmapError(Exception):
    """A failure that is reported without a traceback (exit status 1)."""

    exit_status = 1


class UsageError(BiasmapError):
    """The call or the recipe is wrong, and nothing was changed (exit status 2)."""

    exit_status = 2


class DataError(BiasmapError):
    """A measurement cannot be used. In a run it becomes a reject, with this message as its reason."""
