"""The `pigou` command."""

from pigou.cli.commands import app

__all__ = ["app"]
