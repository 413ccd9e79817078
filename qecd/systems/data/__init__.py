"""From a measured record to a torus: read the file, and fit a lattice of lines."""
