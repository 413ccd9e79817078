"""From noisy observations of part of a system to its whole state. No circuit runs here."""
