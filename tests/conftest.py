from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and runs that may lie beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data are not beside this checkout")
    return SHARED


@pytest.fixture(scope="module")
def toys():
    """Registers the toy models."""
    from pipelines.models.registry import MODELS
    from tests.toy_run import TOYS

    with pytest.MonkeyPatch.context() as patch:
        for kind, name in TOYS.items():
            patch.setitem(MODELS, kind, name)
        yield


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    with threadpool_limits(1):
        yield
