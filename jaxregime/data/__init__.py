"""Reading files and checking tables."""
