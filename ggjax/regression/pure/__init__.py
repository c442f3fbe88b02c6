"""`ggjax.Model`: a regression as a pytree, with pure functions of its coefficients."""
