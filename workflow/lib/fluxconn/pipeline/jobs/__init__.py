"""The work of each rule's jobs, and what runs it. Private."""

__all__: list[str] = []
