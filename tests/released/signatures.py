"""Parameters as one line of text, and whether calls written against that line still work."""

import ast
import inspect
from inspect import Parameter

ATTRIBUTE = "attribute"


def is_simple(value):
    try:
        return ast.literal_eval(repr(value)) == value
    except (SyntaxError, ValueError):
        return False


def signature_text(function):
    """Such as `(y, horizon=None)`, without `self`. A default that is no literal reads `...`."""
    parameters = []
    for parameter in _parameters(function):
        if parameter.default is not Parameter.empty and not is_simple(parameter.default):
            parameter = parameter.replace(default=...)
        parameters.append(parameter.replace(annotation=Parameter.empty))
    return str(inspect.Signature(parameters)).replace("=Ellipsis", "=...")


def assert_accepts(function, text):
    """Every call that `text` allows means the same to `function`, which may add optional ones."""
    released = _parameters(eval(f"lambda {text[1:-1]}: None"))
    current = _parameters(function)
    by_name = {parameter.name: parameter for parameter in current}
    context = f"released as {text}, but is {signature_text(function)}"
    for position, old in enumerate(released):
        if old.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            assert old.kind in [parameter.kind for parameter in current], context
            continue
        assert old.name in by_name, context
        new = by_name.pop(old.name)
        assert new.kind in (old.kind, Parameter.POSITIONAL_OR_KEYWORD), context
        if old.kind is not Parameter.KEYWORD_ONLY:
            assert current[position] is new, context
        if old.default is ...:
            assert new.default is not Parameter.empty, context
        elif old.default is not Parameter.empty:
            assert new.default == old.default, context
    for added in by_name.values():
        variadic = added.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        assert variadic or added.default is not Parameter.empty, context


def assert_offers(result, *members):
    """Each member is an attribute's name, or a method's with its parameters."""
    for member in members:
        name, bracket, parameters = member.partition("(")
        if bracket:
            assert_accepts(getattr(result, name), bracket + parameters)
        else:
            assert not inspect.ismethod(getattr(result, name)), f"{name} has become a method"


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [parameter for parameter in parameters if parameter.name != "self"]
