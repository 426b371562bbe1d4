import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def weeks():
    """256 weeks of calm and wild spells with a few crashes, which all pad to one length."""
    rng = np.random.default_rng(4)
    wild = np.repeat([0, 1, 0, 0, 1, 0, 1, 0], 32)[:, None]
    x = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1.3]], 256) * (0.012 + 0.016 * wild)
    x += 0.005 - 0.004 * wild + (rng.random((256, 1)) < 0.06) * rng.normal(-0.04, 0.04, (256, 2))
    return pd.DataFrame(x, pd.date_range("2001-01-05", periods=256, freq="W-FRI"), ["A", "B"])
