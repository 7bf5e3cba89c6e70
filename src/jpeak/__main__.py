"""`python -m jpeak` is the `jpeak` command."""

from jpeak.cli import main

if __name__ == "__main__":
    main(prog_name="jpeak")
