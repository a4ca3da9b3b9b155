"""Ways to get the source's wavefield to the backward pass."""
