"""The families' declarations, and the `Spec` that joins one to a design and a response."""
