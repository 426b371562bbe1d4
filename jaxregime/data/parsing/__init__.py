"""From the bytes of one file to dated columns of numbers."""
