"""Imports run one way."""

import ast
from pathlib import Path

import pytest

import tl4d_cli

PACKAGE = Path(tl4d_cli.__file__).parent
BASE = {"__version__", "arrays", "errors"}
MAY_IMPORT = {
    "kernels": {"arrays"},
    "physics": {"arrays", "kernels"},
    "grid": BASE,
    "runtime": {"cluster"},
    "io": BASE | {"grid", "runtime", "kernels", "physics"},
    "cluster": BASE | {"io"},
    "engine": BASE | {"runtime", "io"},
    "plots": BASE | {"grid", "io"},
    "workflows": BASE | {"grid", "runtime", "io", "kernels", "physics", "engine", "plots"},
    "commands": BASE | {"runtime", "cluster", "io", "workflows"},
    "__main__": {"commands"},
}
ONLY_IN = {
    "click": {"commands"},
    "rich": {"commands"},
    "numba": {"kernels"},
    "llvmlite": {"kernels"},
    "netCDF4": {"io"},
    "segyio": {"io"},
    "distributed": {"cluster"},
    "segysak": set(),  # GPL
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "layer",
    sorted({path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}),
)
def test_a_layer_imports_only_what_lies_beneath_it(layer):
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        for top, *rest in imports(path):
            if top == "tl4d_cli":
                assert rest[0] in MAY_IMPORT.get(layer, set()) | {layer}, f"{path} imports {rest}"
            assert layer in ONLY_IN.get(top, {layer}), f"{path} imports {top}"
