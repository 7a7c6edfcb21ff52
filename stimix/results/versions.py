"""The versions that a result depends on."""

import platform
from importlib.metadata import version


def versions() -> dict[str, str]:
    """Of stimix, Python and the libraries that do the arithmetic."""
    import stimix

    libraries = {name: version(name) for name in ("mesa", "numba", "numpy", "scipy")}
    return {"stimix": stimix.__version__, "python": platform.python_version(), **libraries}
