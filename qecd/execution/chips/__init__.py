"""A processor's qubits: their timing and noise, and how a circuit is put on them."""
