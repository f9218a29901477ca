"""Hands the metadata in settings.ini to setuptools, and builds the course into the package."""

import re
import shutil
from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

here = Path(__file__).parent
config = ConfigParser(default_section="")  # so that [extras] does not inherit from [DEFAULT]
config.read(here / "settings.ini", encoding="utf-8")
settings = config["DEFAULT"]


def read(name):
    return (here / name).read_text(encoding="utf-8")


def without_local_links(markdown):
    """A package index cannot reach our files, so their images go and their links become paths."""
    markdown = re.sub(r"!\[[^\]]*\]\((?!https?:)[^)]*\)\n*", "", markdown)
    return re.sub(r"\[([^\]]*)\]\((?!https?:)([^)#]*)[^)]*\)", r"\1 (`\2`)", markdown)


class BuildWithCourse(build_py):
    """Puts the course inside the built package, for `copy_course`."""

    def run(self):
        super().run()
        if self.editable_mode:
            return
        shipped = Path(self.build_lib, "ppls_nb", "shipped")
        shutil.rmtree(shipped, ignore_errors=True)  # an earlier build may have left renamed files
        for pattern in settings["course"].split():
            for source in here.glob(pattern):
                target = shipped / source.relative_to(here)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)


setup(
    cmdclass={"build_py": BuildWithCourse},
    version=re.search(r'^__version__ = "(.+)"', read("ppls_nb/__init__.py"), re.MULTILINE)[1],
    description=settings["description"],
    long_description=without_local_links(read("README.md")),
    long_description_content_type="text/markdown",
    author=settings["author"],
    license_expression=settings["license"],
    keywords=settings["keywords"].split(", "),
    classifiers=settings["classifiers"].splitlines(),
    python_requires=f">={settings['min_python']}",
    install_requires=settings["requirements"].split(),
    extras_require={name: value.split() for name, value in config["extras"].items()},
    packages=find_packages(include=["ppls_nb*"]),
    include_package_data=False,
    package_data={"ppls_nb": ["py.typed", "data/*"]},
)
