"""Log-space special functions behind the laws. Private."""
