"""From a measured record to a torus: fit a lattice of spectral lines."""
