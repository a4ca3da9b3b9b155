"""The frequency bands of an FWI run: their data, grids and schedule."""
