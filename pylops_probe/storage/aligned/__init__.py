"""Aligned probes: one set of probing vectors, delayed in each cell to the first arrival there.

`probes` is the class that users choose. `dense` and `thin` are the two ways in which the coefficients can be
kept, and `planner` chooses between them and their ranks. `basis` and `pilot` make the vectors.
"""
