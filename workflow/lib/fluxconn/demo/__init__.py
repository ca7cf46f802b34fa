"""The demo's data: one module for each of its cohorts. Private."""

__all__: list[str] = []
