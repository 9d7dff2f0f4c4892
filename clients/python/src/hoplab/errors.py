"""The exceptions that the package raises."""


class HoplabError(Exception):
    """A lab could not do what it was asked to. The message is hoplab's own."""


class BadInput(HoplabError, ValueError):
    """A topology, an option, a name or an event is wrong."""


class WaitTimeout(HoplabError, TimeoutError):
    """A wait has run out of time. The message says why its condition does not hold."""
