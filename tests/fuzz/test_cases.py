"""Runs each fuzz target, built without libFuzzer, on its seeds and on what fuzzing has found."""
import pytest

from product import BUILD, ROOT, run_sanitized

CASES = ROOT / "tests" / "fuzz" / "cases"


@pytest.mark.parametrize("name", sorted(folder.name for folder in CASES.iterdir()))
def test_kept_cases(name, tmp_path):
    files = sorted((CASES / name).iterdir())
    done = run_sanitized(BUILD / "asan" / "tests" / "fuzz" / f"fuzz_{name}", *files, cwd=tmp_path)
    assert f"{len(files)} cases passed" in done.stdout
