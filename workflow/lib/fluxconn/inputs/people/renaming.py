"""The user's own names for the columns of a participants table."""

from fluxconn.config.input import ParticipantsFile
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.levels import column_key
from fluxconn.inputs.people.participants import find_column


def renamed(header: list[str], settings: ParticipantsFile, source: str) -> tuple[list[str], ParticipantsFile]:
    """The header after `rename`, and the settings in those names: `categorical` and `missing` take either."""
    problems = Problems()
    new_header = list(header)
    for old_name, new_name in settings.rename.items():
        with problems.collect("rename: "):
            new_header[find_column(old_name, header, source)] = new_name
    problems.raise_errors()
    new_keys = [column_key(name) for name in new_header]
    for old_name, new_name in settings.rename.items():
        if new_keys.count(column_key(new_name)) > 1:
            raise InputError(
                f'rename: "{old_name}" cannot become "{new_name}", as another column of {source} has that '
                "name. Rename that one too."
            )
    by_old_key = {column_key(old): new for old, new in settings.rename.items()}

    def current(name: str) -> str:
        return name if column_key(name) in new_keys else by_old_key.get(column_key(name), name)

    missing = settings.missing
    if isinstance(missing, dict):
        missing = {current(name): codes for name, codes in missing.items()}
    categorical = [current(name) for name in settings.categorical]
    return new_header, settings.model_copy(update={"categorical": categorical, "missing": missing})
