"""The built-in methods: one package each, named as in the config. Private."""

__all__: list[str] = []
