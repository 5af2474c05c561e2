"""The errors that streambma raises on purpose. Each message says what was wrong and what to do."""


class StreamBMAError(Exception):
    """A fault that the user can mend; commands print it without a traceback."""


class InputError(StreamBMAError, ValueError):
    """A file, array or event that cannot be used."""


class EmptyTableError(InputError):
    """A table without a row of data."""


class SettingsError(StreamBMAError, ValueError):
    """A setting, flag or argument that cannot be used."""


class NotReadyError(StreamBMAError, ValueError):
    """The rows seen so far do not give a posterior."""


class SeparationError(NotReadyError):
    """The predictors split the answers perfectly, so no finite maximum exists."""


class StateError(StreamBMAError):
    """Stored state that is unreadable, or does not belong with these settings or topics."""


class BrokerError(StreamBMAError):
    """Kafka or the schema registry cannot be reached, or refuses a request."""


class UnreachableError(BrokerError):
    """Kafka does not answer just now."""
