"""Chaos as one long loop. ``docs/explanation/chaos.md`` has the method."""
