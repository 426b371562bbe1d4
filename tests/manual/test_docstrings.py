"""Everything public says what it is, and every function what it takes and gives."""

import ast
import functools
import inspect
import itertools
import re

import pytest

from tests.manual.public import CLASSES, FUNCTIONS

NEVER_RAISE = {"jaxregime.run_em", "jaxregime.solve_bellman", "jaxregime.estimators.names"}


def listed(docstring):
    """The names that have an entry under "Args:" or "Attributes:"."""
    return set(re.findall(r"^ +(\w+): ", docstring or "", re.M))


@functools.cache
def source_of(kind):
    return ast.parse(inspect.getsource(kind)).body[0]


def members(kind):
    """Each name that the class itself defines, and whether a docstring describes it there."""
    node = source_of(kind)
    for statement, following in itertools.pairwise([*node.body, None]):
        if isinstance(statement, ast.FunctionDef):
            yield statement.name, bool(ast.get_docstring(statement))
        elif isinstance(statement, ast.AnnAssign | ast.Assign):
            name = ast.unparse(statement).split()[0].rstrip(":")
            shared = inspect.isfunction(value := vars(kind).get(name)) and value.__doc__
            yield name, isinstance(following, ast.Expr) or bool(shared)
    yield from ((name, True) for name in listed(ast.get_docstring(node)))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_its_result_and_its_errors(name):
    function = FUNCTIONS[name]
    assert set(inspect.signature(function).parameters) - listed(function.__doc__) == set()
    assert "Returns:" in function.__doc__
    assert "Raises:" in function.__doc__ or name in NEVER_RAISE


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_and_each_of_its_public_members_have_a_docstring(name):
    """A member may leave its description to the base class that declares it."""
    bases = [kind for kind in CLASSES[name].__mro__ if kind.__module__.startswith("jaxregime.")]
    found = [each for kind in bases for each in members(kind)]
    public = {member for member, _ in found if not member.startswith("_")}
    assert public - {member for member, described in found if described} == set()
    assert ast.get_docstring(source_of(CLASSES[name]))
