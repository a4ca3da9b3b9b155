"""Whether a model can be trusted: the evidence in the traces and in the geometry, and the verdict on it."""
