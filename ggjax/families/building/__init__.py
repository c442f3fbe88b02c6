"""The record of a law, what follows from it, and laws made from other laws."""
