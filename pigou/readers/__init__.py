"""From files and scenarios to checked problems."""
