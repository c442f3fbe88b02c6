"""`python -m ggjax` is the `ggjax` command."""

from ggjax.cli import main

if __name__ == "__main__":
    main()
