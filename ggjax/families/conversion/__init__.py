"""From other software's parameters to ours, and back."""
