"""The entry point of `python -m simcouple`."""

from simcouple.cli.app import main

main()
