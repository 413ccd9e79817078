"""Run circuits, and turn their outcomes into estimates."""
