"""The laws as pure functions. Private: use `ggjax.gengamma` and its siblings."""
