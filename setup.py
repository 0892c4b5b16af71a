"""Packaging. Dataflow stages this file with ``--setup_file``."""

import re
from pathlib import Path

from setuptools import find_packages, setup

README = Path(__file__).with_name("README.md")
PACKAGE = Path(__file__).with_name("beam_robust") / "__init__.py"

setup(
    name="beam-robust",
    version=re.findall(r'__version__ = "(.*)"', PACKAGE.read_text(encoding="utf-8"))[0],
    description="Adversarially robust streaming sketches for Apache Beam",
    long_description=README.read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.11",
    packages=find_packages(include=["beam_robust", "beam_robust.*"]),
    package_data={"": ["py.typed", "*.html", "*.css", "*.js"]},
    install_requires=[
        "apache-beam>=2.61,<3",
        "matplotlib>=3.8",
        "mmh3>=5.0",
        "numba>=0.61",
        "numpy>=1.26",
        "prometheus-client>=0.20",
        "pyarrow>=16",
        "rich>=13",
        "webencodings>=0.5.1",
    ],
    extras_require={
        "yaml": ["apache-beam[yaml]"],
        "peers": ["datasketches>=5.0"],
        "dev": [
            "build",
            "datasketches>=5.0",
            "docstring-parser",
            "duckdb",
            "gunicorn>=25.1",
            "heavykeeper",
            "hypothesis",
            "import-linter",
            "jinja2",
            "jsonschema",
            "limits",
            "mypy",
            "pandas",
            "playwright",
            "polars",
            "pyte",
            "pytest",
            "pytest-xdist",
            "redis",
            "ruff",
            "virtualenv-clone",
        ],
    },
    entry_points={"console_scripts": ["beam-robust = beam_robust.cli.main:main"]},
)
