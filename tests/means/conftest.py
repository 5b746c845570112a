import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def pupils():
    """240 pupils in 24 schools, made by arithmetic so that R can be given the same numbers."""
    i = np.arange(240)
    school, noise = i // 10, np.sin(i**2.0)
    x = 10 + 3 * np.cos(1.7 * i) + school % 5
    arm = np.array(list("abc"))[school % 3]
    sex = np.where(np.sin(2.3 * i) > 0.4, "f", "m")
    latent = 0.5 * (arm == "b") + 0.1 * x * (sex == "f") + np.sin(school**2.0) / 2 + noise
    return pd.DataFrame(
        {
            "school": school,
            "region": school // 8,
            "arm": arm,
            "sex": sex,
            "x": x,
            "w": 1 + (i * 7 % 11) / 3,
            "t": 1 + i % 4,
            "y": latent + noise * (arm == "a"),
            "hit": (latent > 0.6).astype(int),
            "k": np.floor((1 + i % 4) * np.exp(latent)).astype(int),
        }
    )


@pytest.fixture
def classes():
    """Two, three and four classes in three schools, of unequal sizes and crossed with sex."""
    number = np.repeat(np.arange(9), [4, 6, 5, 4, 7, 4, 6, 5, 4])
    school, i = np.array(list("aabbbcccc"))[number], np.arange(len(number))
    return pd.DataFrame(
        {
            "school": school,
            "room": np.array(list("121231234"))[number],
            "label": [f"r{n}" for n in number],
            "sex": np.where(i % 2, "m", "f"),
            "y": np.sin(i**2.0) + number % 3 + (school == "a"),
        }
    )
