"""Installation hints for dependencies, for each operating system."""

import platform
import shlex
import subprocess
import sys
from importlib.util import find_spec

OPENEMS_DOCS = "https://docs.openems.de/install.html"
GMSH_LIBRARIES = "libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1"


def pip_command(*arguments: str) -> str:
    """The command that installs into the Python that is running. It works from any folder."""
    words = [sys.executable, "-m", "pip", "install", *arguments]
    if find_spec("pip") is None:  # uv makes its environments without pip.
        words = ["uv", "pip", "install", "--python", sys.executable, *arguments]
    return subprocess.list2cmdline(words) if platform.system() == "Windows" else shlex.join(words)


def package_hint(*packages: str) -> str:
    """How to install the packages of an optional feature."""
    return f"install it with `{pip_command(*packages)}`"


def openems_hint() -> str:
    """How to install openEMS with its Python bindings."""
    return {
        "Windows": "install it from its Windows zip, whose python folder has the bindings, "
        f"and set OPENEMS_INSTALL_PATH to its folder ({OPENEMS_DOCS})",
        "Darwin": f"install it with Homebrew from the tap thliebig/openems ({OPENEMS_DOCS})",
    }.get(
        platform.system(),
        "install it with `sudo apt-get install python3-openems` where that is packaged, "
        f"or build it with its Python bindings ({OPENEMS_DOCS})",
    )


def wheel_hint(package: str) -> str:
    """How to repair gmsh or ngsolve if it does not load."""
    system, again = platform.system(), f"`{pip_command('--force-reinstall', package)}`"
    if system == "Linux" and platform.machine() != "x86_64":
        return f"{package} has no wheel for Linux on {platform.machine()}; build it from source"
    if system == "Linux" and package == "gmsh":
        return (
            f"run `sudo apt-get install {GMSH_LIBRARIES}`, or install your system's like packages"
        )
    if system == "Windows":
        return f"install the Visual C++ Redistributable, and run {again}"
    return f"run {again}"
