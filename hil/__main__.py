"""`python -m hil` is the `hil` command."""

from hil._cli import main

if __name__ == "__main__":
    main()
