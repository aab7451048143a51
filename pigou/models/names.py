"""Keeps a model's newer components from taking names that a user's script already uses."""

from typing import Any

from pigou.models.components import offer


def offer_all_but(model: Any, kept: str) -> None:
    """`kept` lists the names that the model has had from its first release."""
    for name, component in model.component_map().items():
        if name not in kept.split():
            offer(model, name)
            # Assigning a number or an expression to it is an edit, and no claim to its name.
            component.is_term = not component.is_indexed()
