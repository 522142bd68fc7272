"""Mistakes that a user can mend. Commands print their text as one message, with no traceback."""


class SwathdError(Exception):
    """Base of every error whose text is meant for the user."""


class ConfigError(SwathdError):
    """The configuration is wrong."""


class InputError(SwathdError):
    """A file or an argument cannot be used."""


class StripError(SwathdError):
    """A strip is missing, damaged, or of an unknown version."""


class GeometryError(SwathdError):
    """The lines cannot be placed on the ground."""
