"""What is particular to each law."""
