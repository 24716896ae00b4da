"""Print pip constraints that hold each dependency in pyproject.toml at its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        versions, semicolon, marker = requirement.partition(";")
        name = re.match(r"[\w.-]+", versions)[0]
        if name == project["name"]:
            continue
        bound = re.search(r"(?:>=|==|~=)\s*([\w.]+)", versions)
        if bound is None:
            sys.exit(f"pyproject.toml gives {name} no lower bound; write {name}>=VERSION")
        print(f"{name}=={bound[1]}{semicolon}{marker}")
