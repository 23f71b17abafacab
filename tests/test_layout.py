"""What each part of the package may know of the others."""

import ast
import inspect
import re
from importlib.util import resolve_name

import pytest
from support import ROOT

import hho_skfem as hho

# The folders from the bottom up. Each may import only those before it.
LAYERS = [
    "base",
    "polynomials",
    "mesh",
    "geometry",
    "refinement",
    "parallel",
    "spaces",
    "plotting",
    "domains",
    "io",
    "assembly",
    "linalg",
    "eigen",
    "equations",
    "results",
    "adaptivity",
    "api",
]
NO_EQUATION = {"base", "mesh", "geometry", "spaces", "assembly"}
# These may import still less.
NARROWER = {
    "assembly": NO_EQUATION,
    "linalg": {"base", "assembly"},
    "eigen": {"base", "assembly", "linalg"},
    "equations": NO_EQUATION | {"polynomials", "refinement"},
    "results": set(LAYERS) - {"linalg", "eigen", "adaptivity", "api"},
}


def sources(part=""):
    paths = sorted((ROOT / "hho_skfem" / part).rglob("*.py"))
    assert paths
    return [(path.relative_to(ROOT), path.read_text(encoding="utf-8")) for path in paths]


def imports(path, text):
    """The package's own modules that a file imports, as in "mesh.core"."""
    names, package = set(), ".".join(path.parent.parts)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names |= {module} if node.module else {f"{module}.{each.name}" for each in node.names}
    return {name.partition(".")[2] for name in names if name.startswith("hho_skfem")}


@pytest.mark.parametrize("part", LAYERS)
def test_a_part_imports_only_from_below(part):
    allowed = NARROWER.get(part, set(LAYERS[: LAYERS.index(part)])) | {part}
    for path, text in sources(part):
        assert {name.partition(".")[0] for name in imports(path, text)} <= allowed, path


def test_only_the_command_names_an_equation_that_is_not_the_default():
    for path, text in sources():
        if {"equations.forms", "equations.elasticity", "equations.plate.equation"} & imports(
            path, text
        ):
            assert path.parts[1] in ("__init__.py", "cli"), path


def test_no_module_reaches_into_the_objects_of_another():
    for path, text in sources():
        nodes = list(ast.walk(ast.parse(text)))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.attr for node in attributes if ast.unparse(node.value) == "self"}
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        private = {node.attr for node in attributes if re.match("_[a-z]", node.attr)}
        assert private - own <= {"_replace", "_getframe"}, path  # the standard library's
        assert not re.search(r"\bvars\(|__dict__", text), path


def test_public_arguments_have_real_types():
    public = [getattr(hho, name) for name in hho.__all__]
    for module in (hho.meshes, hho.exact):
        public += [getattr(module, name) for name in module.__all__]
    for kind in filter(inspect.isclass, list(public)):
        public += [
            each for name, each in vars(kind).items() if name == "__init__" or name[0] != "_"
        ]
    for function in filter(inspect.isfunction, public):
        assert "Any" not in str(function.__annotations__), function


@pytest.mark.parametrize("name", [*hho.__all__, *hho.meshes.__all__, *hho.exact.__all__])
def test_a_public_name_describes_its_parameters_and_has_an_example(name):
    for module in (each for each in (hho, hho.meshes, hho.exact) if name in each.__all__):
        public = getattr(module, name)
        text = inspect.getdoc(public)
        if inspect.ismodule(public):
            assert text
            continue
        assert ">>>" in text
        if "Attributes\n---" in text or (inspect.isclass(public) and issubclass(public, Exception)):
            continue
        described = text.partition("Parameters\n---")[2].partition("Examples\n---")[0]
        for parameter in inspect.signature(public).parameters:
            assert re.search(rf"(?m)^(\S.*)?\b{parameter}\b", described), parameter
