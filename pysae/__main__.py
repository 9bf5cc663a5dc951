"""`python -m pysae` is the `pysae` command."""

from pysae.cli import main

if __name__ == "__main__":
    main()
