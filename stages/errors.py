"""The one error that means "fix the input", not "report a bug"."""


class InputError(ValueError):
    """Bad data or a bad setting. The message is one line that names the cause. Never retried."""
