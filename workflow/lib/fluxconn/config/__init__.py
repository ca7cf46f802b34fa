"""The typed config. Private."""

__all__: list[str] = []
