import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def pandas_own_strings():
    """Importing mat-io switches pandas 2 to its experimental strings for the whole process."""
    if int(pd.__version__.split(".")[0]) >= 3:
        yield
        return
    with pd.option_context("future.infer_string", False):
        yield
