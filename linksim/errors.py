"""The errors that linksim raises on purpose."""


class InputError(ValueError):
    """A scenario, trace, option or folder cannot be used. The message names the cause."""


class AllocatorError(RuntimeError):
    """A user's allocator returned something that cannot be sent."""


class ResultWarning(UserWarning):
    """A result needs care: a promise does not hold under its settings, or a run is too short."""
