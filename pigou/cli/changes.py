"""Reads the changes that `compare` and `sweep` are given, and refuses a mistyped one at once."""

from itertools import product
from typing import Any

from pigou.data.errors import InputError
from pigou.data.problem import Problem
from pigou.readers.load import vary
from pigou.readers.overrides import parse_override, parse_values


def read_policies(problem: Problem, given: list[str]) -> dict[str, Problem]:
    policies, faults = {}, []
    for text in given:
        try:
            policies[text] = vary(problem, dict([parse_override(text)]))
        except InputError as error:
            faults += [f"--policy {text}: {fault}" for fault in error.faults]
    if faults:
        raise InputError(faults)
    return policies


def read_grid(problem: Problem, given: list[str]) -> dict[str, list[Any]]:
    """A point with bad input is a row of the sweep, unless every point has."""
    values, first = dict(map(parse_values, given)), None
    for point in product(*values.values()):
        try:
            vary(problem, dict(zip(values, point, strict=True)))
        except InputError as error:
            first = first or error
            if "unknown key" in str(error) or "cannot set" in str(error):
                break
        else:
            return values
    if first:
        raise InputError(f"--vary {' '.join(values)}: {fault}" for fault in first.faults)
    return values
