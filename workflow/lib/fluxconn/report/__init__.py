"""The HTML report. Private."""

__all__: list[str] = []
