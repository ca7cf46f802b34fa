"""Array kernels, with no files and no settings. Private."""

__all__: list[str] = []
