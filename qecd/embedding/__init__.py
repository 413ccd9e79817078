"""Both columns of the diagram together: the model that users run."""
