"""The machinery that tests an identity, and reports on it. It knows no particular map."""
