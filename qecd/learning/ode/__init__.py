"""From an ODE to a torus: find the attractor, its frequencies, and the conjugacy."""
