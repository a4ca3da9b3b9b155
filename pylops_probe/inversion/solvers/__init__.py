"""PyLops solvers, and the steps that they share."""
