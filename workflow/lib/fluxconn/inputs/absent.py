"""A file that is sound, and says that there was no run."""

from fluxconn.core.errors import InputError


class AbsentRunError(InputError):
    """The run is left out with a warning, and the study goes on. `reason` does not name the file."""

    def __init__(self, where: object, reason: str) -> None:
        super().__init__(f"{where}: {reason}.")
        self.reason = reason
