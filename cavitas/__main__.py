"""`python -m cavitas`."""

from cavitas.cli import main

main()
