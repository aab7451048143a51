"""Keeps a model's newer components from taking names that a user's script already uses."""

from typing import Any

from pigou.models.components import made, offer


def offer_all_but(model: Any, kept: str) -> None:
    """`kept` lists the names that the model has had from its first release."""
    for name, component in model.component_map().items():
        if name not in kept.split():
            offer(model, name)
            # Assigning a number or an expression to it is an edit, and no claim to its name.
            component.is_term = not component.is_indexed()


def replace_own(model: Any, name: str, component: Any) -> None:
    """Put a component in the place of a built-in one, which may have given up its name."""
    former = made(model, name)
    place, component.is_term = former.local_name, getattr(former, "is_term", False)
    model.del_component(former)
    model.add_component(place, component)
    if place != name:
        vars(model)["_displaced"][name] = component
