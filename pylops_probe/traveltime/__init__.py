"""First-arrival times in a model, their derivatives, and tomography."""

__all__: list[str] = []
