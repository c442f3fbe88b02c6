"""How the public functions take their arguments, and run outside a trace."""
