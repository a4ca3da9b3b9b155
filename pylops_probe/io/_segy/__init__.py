"""SEG-Y and Seismic Unix."""
