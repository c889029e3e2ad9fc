"""The tables and keys of a case file."""
