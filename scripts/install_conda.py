"""Install packages from conda-forge with py-rattler, on a machine that has no conda.

python install_conda.py PREFIX SPECIFICATION...
"""

import asyncio
import os
import re
import sys

import rattler
from rattler import BuildString, GenericVirtualPackage, PackageName, Version

# The least that we ask of a machine, so that a lock made here serves any other.
PLAINEST = [
    ("__unix", "0", "0"),
    ("__linux", "4.18", "0"),
    ("__glibc", "2.28", "0"),
    ("__archspec", "1", "x86_64"),
]


def as_rattler_takes_it(specification: str) -> str:
    """conda's NAME=VERSION=BUILD becomes NAME ==VERSION BUILD."""
    if not (found := re.fullmatch(r"([\w.-]+)=(.+)=(.+)", specification)):
        return specification
    name, version, build = found.groups()
    return f"{name} {'' if version == '*' else '=='}{version} {build}"


async def install(prefix: str, specifications: list[str]) -> None:
    machine = [
        GenericVirtualPackage(PackageName(name), Version(version), BuildString(build))
        for name, version, build in PLAINEST
    ]
    spaced = [as_rattler_takes_it(text) for text in specifications]
    packages = await rattler.solve(["conda-forge"], spaced, virtual_packages=machine)
    await rattler.install(packages, prefix, show_progress=sys.stderr.isatty())


try:
    asyncio.run(install(sys.argv[1], sys.argv[2:]))
except Exception as error:  # its errors have no common base class
    sys.exit(f"py-rattler: {error}")
os._exit(0)  # its threads can crash the interpreter's own way out
