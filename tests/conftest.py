import gc
import os
from pathlib import Path

import pytest

# As in `bayests.cli.run`: compilers make millions of objects that live on.
gc.set_threshold(200_000)


@pytest.fixture(scope="session")
def real_data():
    """The folder of publishers' files, which the project does not hold."""
    folder = Path(os.environ.get("BAYESTS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no publishers' files at {folder}; set BAYESTS_DATA")
    return folder
