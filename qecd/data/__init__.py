"""Read a measured record from a text table."""
