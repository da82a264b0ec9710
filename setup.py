"""Puts the compiled loops into the wheel. All else about the package is in pyproject.toml."""

import runpy
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py

NUMERICS = Path(__file__).parent / "src/stablefit/numerics"
COMPILER = runpy.run_path(str(NUMERICS / "compiler.py"))


class BuildWithLoops(build_py):
    def run(self) -> None:
        super().run()
        # If this fails, the package tries again on first use, and otherwise warns and uses NumPy.
        if self.editable_mode:
            COMPILER["build"](NUMERICS / "__pycache__")
        else:
            COMPILER["build"](Path(self.build_lib, "stablefit", "numerics"))


class ForOnePlatform(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class ForAnyPython(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


setup(
    distclass=ForOnePlatform,
    cmdclass={"build_py": BuildWithLoops, "bdist_wheel": ForAnyPython},
    # This package is a C compiler. pip fetches it for the build only.
    setup_requires=[] if COMPILER["has_compiler"]() else ["ziglang"],
)
