"""Denoising, and the preparations that methods ask for. Private."""

__all__: list[str] = []
