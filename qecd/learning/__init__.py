"""Find a system: in an ODE, or in a measured signal."""
