"""What hhjax raises and warns with."""


class InputError(ValueError):
    """A mistake in the data or in the call. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result that may mislead. The message says why, and what to try."""
