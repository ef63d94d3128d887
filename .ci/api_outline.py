"""A package's public API as an outline in Python's syntax, and what a later outline breaks of an earlier one.

Public are the names that `__init__.pyi` or `__all__` exports, and their members without a leading underscore. The
outline names them as users do, so code may move between private modules. Packages stand in it as classes.
"""

import ast
from pathlib import Path

import griffe

_SPECIAL = ("__init__", "__call__", "__getitem__", "__iter__", "__len__")
_KIND = griffe.ParameterKind


def outline(folder, name="bayes_shm"):
    """Read the package `name` in `folder`, without importing it."""
    package = griffe.load(name, search_paths=[folder], try_relative_path=False, allow_inspection=False)
    return "\n".join(_package(package, dict(_public_classes(package, "")))) + "\n"


def breaks(old, new):
    """A sentence for each way in which a program written against outline `old` could fail with `new`."""
    found = []
    for breakage in griffe.find_breaking_changes(_parsed(old), _parsed(new)):
        values = [value for value in (breakage.old_value, breakage.new_value) if isinstance(value, griffe.Parameter)]
        parameter = f"({values[0].name})" if values else ""
        found.append(f"{breakage.obj.path.removeprefix('api.')}{parameter}: {breakage.kind.value}")
    return found


def _parsed(text):
    collection = griffe.ModulesCollection()
    collection["api"] = griffe.visit("api", Path("api.py"), text, modules_collection=collection)
    return collection["api"]


def _exports(package):
    """A lazy package's `__all__` exists only at run time, and is made from its stub."""
    stub = package.filepath.with_suffix(".pyi")
    if stub.exists():
        imports = [node for node in ast.parse(stub.read_bytes()).body if isinstance(node, ast.ImportFrom)]
        names = [alias.asname or alias.name for node in imports for alias in node.names]
    else:
        names = map(str, package.exports or ())
    return {name: _target(package.members[name]) for name in sorted(names)}


def _target(member):
    return member.final_target if member.is_alias else member


def _public_classes(package, prefix):
    for name, member in _exports(package).items():
        if member.is_module:
            yield from _public_classes(member, f"{prefix}{name}.")
        elif member.is_class:
            yield member.path, prefix + name


def _package(package, classes):
    for name, member in _exports(package).items():
        if member.is_module:
            yield from _block(f"class {name}:", _package(member, classes))
        else:
            yield from _member(name, member, classes)


def _block(head, lines):
    yield head
    yield from (f"    {line}" for line in list(lines) or ["..."])


def _member(name, member, classes):
    if member.is_function:
        yield f"def {name}({', '.join(_parameters(member))}): ..."
    elif member.is_class:
        bases = [base for base in member.mro() if base.path in classes]
        inherited = {_target(one).path for base in bases for one in base.all_members.values()}
        own = {key: _target(one) for key, one in sorted(member.all_members.items()) if key[0] != "_" or key in _SPECIAL}
        lines = (line for key, one in own.items() if one.path not in inherited for line in _member(key, one, classes))
        yield from _block(f"class {name}({', '.join(classes[base.path] for base in bases)}):", lines)
    else:
        yield f"{name} = ..."


def _parameters(function):
    before = None
    for parameter in function.parameters:
        if before is _KIND.positional_only and parameter.kind is not before:
            yield "/"
        if parameter.kind is _KIND.keyword_only and before not in (_KIND.keyword_only, _KIND.var_positional):
            yield "*"
        stars = {_KIND.var_positional: "*", _KIND.var_keyword: "**"}.get(parameter.kind, "")
        yield stars + parameter.name + ("" if stars or parameter.required else f"={_value(parameter.default)}")
        before = parameter.kind
    if before is _KIND.positional_only:
        yield "/"


def _value(default):
    """A default that names a constant of the package is given as its value, since the name is private."""
    if isinstance(default, griffe.ExprName) and default.parent is not None:
        try:
            constant = _target(default.parent.modules_collection[default.canonical_path])
        except (KeyError, griffe.AliasResolutionError):
            return default
        return constant.value if constant.is_attribute and constant.value is not None else default
    return default
