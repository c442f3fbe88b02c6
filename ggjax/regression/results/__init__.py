"""What the entry points return: tables, predictions, messages and pickles."""
