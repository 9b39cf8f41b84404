"""The exceptions that every layer raises."""


class Error(ValueError):
    """A refusal: bad arguments, an unreadable file or an invalid stream."""


class DamageError(Error):
    """A stream that is cut, corrupt or inconsistent; the message says where."""


class LimitError(Error):
    """A stream that asks for more than the decoder's limits allow."""
