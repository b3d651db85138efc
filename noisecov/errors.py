"""The one family of errors. The command line prints each as a single line, without a traceback."""

from os import PathLike


class NoisecovError(Exception):
    """Anything that noisecov refuses or fails to do. The message says what to change."""


class ConfigError(NoisecovError, ValueError):
    """A setting or an argument is wrong."""


class DataError(NoisecovError, ValueError):
    """A file or a log cannot be used."""

    @classmethod
    def at(cls, path: str | PathLike[str], line: int | None, cause: str) -> "DataError":
        """An error that names the file and, where there is one, the line (counted from 1)."""
        return cls(f"{path}, line {line}: {cause}" if line else f"{path}: {cause}")


class NumericalError(NoisecovError, ArithmeticError):
    """The filter lost positive definiteness or finiteness. A fit answers by shrinking its step."""
