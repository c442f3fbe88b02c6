"""The likelihood with group effects integrated out, and what is known of those effects."""
