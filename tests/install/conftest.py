import pytest

from installing import make, open_folder


@pytest.fixture(scope="session")
def prefix():
    """The existing build, installed under a name with a space."""
    with open_folder() as folder:
        make("--old-file=all", "install", f"PREFIX={folder}/my tools", umask=0o077)
        yield folder / "my tools"
