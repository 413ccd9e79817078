"""Qiskit circuits for the states and the dynamics of the qubit level."""
