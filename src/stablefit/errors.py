"""The errors and warnings that stablefit raises on purpose."""


class StablefitError(ValueError):
    """A request that cannot be served. The message names the cause and what to do."""


class DataError(StablefitError):
    """A record or a file that cannot be used as it is."""


class StablefitWarning(UserWarning):
    """The result is usable, but something about it needs attention."""


class StabilityWarning(StablefitWarning):
    """The model is unstable (``eb`` only), or is stable against the evidence of the data."""
