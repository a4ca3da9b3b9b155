"""Picking first breaks, with no learned model."""

__all__: list[str] = []
