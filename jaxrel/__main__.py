"""`python -m jaxrel`."""

from jaxrel.cli.main import main

main()
