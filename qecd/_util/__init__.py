"""What every other folder shares: array types, validation, files, tables and numerical tools."""
