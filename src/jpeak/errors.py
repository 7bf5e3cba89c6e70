"""The errors that jpeak raises on purpose. Each message is one line that names the cause."""


class JpeakError(Exception):
    """Base of every error that jpeak raises on purpose."""


class ReadError(JpeakError, ValueError):
    """The input is not a 12-lead ECG that can be read without guessing."""


class ArgumentError(ReadError, TypeError):
    """A function was given the wrong kind of value. The message says what to pass."""


class ConfigError(JpeakError, ValueError):
    """A setting, a template or a criteria set is wrong."""


class PatientMismatchError(JpeakError, ValueError):
    """Two ECGs that were to be compared are not known to be one patient's."""


class MissingExtraError(JpeakError, ImportError):
    """A feature needs an optional dependency that is not installed."""
