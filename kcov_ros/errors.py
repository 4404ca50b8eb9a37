"""The failures that users see. A code is both the exit status and the action's error code."""


class KcovError(Exception):
    """The run failed. The message names the cause and, where there is one, the remedy."""

    code = 1


class BadInputError(KcovError):
    """A file, message or setting is wrong."""

    code = 2


class CannotBeMetError(KcovError):
    """The request is well formed, but nothing satisfies it."""

    code = 3


class CancelledError(KcovError):
    """The caller withdrew the request."""

    code = 4
