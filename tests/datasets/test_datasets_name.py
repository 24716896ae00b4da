"""In the checkout, `import datasets` meets our folder before any installed package."""

import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]


def run_in_checkout(code, installed):
    # -S hides site-packages, so that `installed` alone decides what is there.
    code = f"import sys; sys.path.append({str(installed)!r}); {code}"
    command = [sys.executable, "-S", "-E", "-c", code]
    return subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)


def test_an_installed_package_takes_over(tmp_path):
    package = tmp_path / "datasets"
    package.mkdir()
    (package / "__init__.py").write_text("from .video import NAME")
    (package / "video.py").write_text("NAME = 'stand-in'")
    (package / "extra.py").write_text("from datasets import NAME")
    code = (
        "import datasets.extra; from importlib.util import find_spec; "
        "print(datasets.NAME, datasets.extra.NAME, find_spec('datasets').origin)"
    )
    result = run_in_checkout(code, tmp_path)
    assert result.stdout.strip() == f"stand-in stand-in {package / '__init__.py'}", result.stderr


def test_without_one_the_error_points_to_our_name(tmp_path):
    (tmp_path / "datasets").mkdir()  # a folder of data is no package
    error = run_in_checkout("import datasets", tmp_path).stderr.splitlines()[-1]
    assert error.startswith("ModuleNotFoundError")
    assert "trg_datasets" in error
