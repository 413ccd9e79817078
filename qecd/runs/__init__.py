"""The plan of a run, the finished run, and its file."""
