"""The wheel also carries the sample data and configs, for `tl4d init --example`. The rest is in pyproject.toml."""

from setuptools import find_namespace_packages, setup

CARRIED = {"tl4d_cli.sample_data": "sample_data", "tl4d_cli.configs": "configs"}

setup(
    packages=[*find_namespace_packages(include=["tl4d_cli*"], exclude=["*__pycache__"]), *CARRIED],
    package_dir=CARRIED,
)
