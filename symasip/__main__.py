"""Lets `python -m symasip` stand for the command."""

from symasip.cli.main import main

if __name__ == "__main__":
    main()
