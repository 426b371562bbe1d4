"""`python -m jaxregime`."""

from jaxregime.cli.app import app

app(prog_name="jaxregime")
