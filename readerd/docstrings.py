"""The docstrings under a model's fields, read when a help text needs them.

pydantic can do this on import, but that costs the daemon a second at each start.
"""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise


def field_docs(model: type) -> dict[str, str]:
    """Returns the docstring of each field that has one, inherited fields included."""
    docs: dict[str, str] = {}
    for base in reversed(model.__mro__):
        if hasattr(base, "model_fields"):
            docs |= _docs_in(base.__module__).get(base.__name__, {})
    return {name: text for name, text in docs.items() if text}


@cache
def _docs_in(module: str) -> dict[str, dict[str, str]]:
    if module.startswith("pydantic"):
        return {}
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (KeyError, OSError, TypeError):  # it has no source
        return {}
    classes = (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    return {node.name: _docs_of(node) for node in classes}


def _docs_of(node: ast.ClassDef) -> dict[str, str]:
    docs = {}
    for statement, following in pairwise([*node.body, None]):
        match statement, following:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                docs[name] = inspect.cleandoc(text)
            case ast.AnnAssign(ast.Name(name)), _:
                docs[name] = ""
    return docs
