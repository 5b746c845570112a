"""Small published tables to learn and check with."""

from __future__ import annotations

import builtins
from pathlib import Path

import pandas as pd

from anofa.errors import check_choice

__all__ = ["citation", "list", "load"]

_FREQUENCIES = (
    "Laurencelle, L., & Cousineau, D. (2023). Analysis of frequency data: The ANOFA framework. "
    "The Quantitative Methods for Psychology, 19(2), 173-193."
)
_FICTITIOUS = (
    "Fictitious data from Laurencelle, L., & Cousineau, D. (2023). Analysis of proportions using "
    "arcsine transform with any experimental design. Frontiers in Psychology, 13, 1045436."
)
_CITATIONS = {
    "admissions": "Bickel, P. J., Hammel, E. A., & O'Connell, J. W. (1975). Sex bias in graduate "
    "admissions: Data from Berkeley. Science, 187, 398-403.",
    "aspiration": "Light, R., & Margolin, B. (1971). An analysis of variance for categorical "
    f"data. Journal of the American Statistical Association, 66, 534-544. As in {_FREQUENCIES}",
    "detergent": "Ries, P., & Smith, H. (1963). The use of chi-square for preference testing in "
    "multidimensional problems. Chemical Engineering Progress, 59, 39-43.",
    "dyslexia": _FICTITIOUS,
    "incubation": _FICTITIOUS,
    "landis": "Landis, S., Barrett, M., & Galvin, S. (2013). Effects of different models of "
    "integrated collaborative care in a family medicine residency program. Families, Systems and "
    "Health, 31, 264-273.",
    "lang": "Lang, J. B. (1996). On the partitioning of goodness-of-fit statistics for "
    "multivariate categorical response models. Journal of the American Statistical Association, "
    "91, 1017-1023.",
    "simulated_mixed": "Simulated data, not real observations: two groups, measured three times.",
    "titanic": "Dawson, R. J. M. (1995). The 'unusual episode' data revisited. Journal of "
    "Statistics Education, 3.",
    "twins": "Strandskov, H. H., & Edelen, W. E. (1946). Monozygotic and dizygotic twin birth "
    "frequencies. Genetics, 31, 438-446. As printed by Lombardo, Takane and Beh, Familywise "
    "decompositions of Pearson's chi-square statistic in the analysis of contingency tables.",
    "warpbreaks": "Tippett, L. H. C. (1950). Technological Applications of Statistics. Wiley.",
}


def list() -> builtins.list[str]:
    """Name the datasets.

    Returns
    -------
    list of str
    """
    return sorted(_CITATIONS)


def load(name: str) -> pd.DataFrame:
    """Load a dataset, with its levels in their natural order.

    Parameters
    ----------
    name : str
        One of `anofa.datasets.list()`.

    Returns
    -------
    DataFrame
        A fresh copy, whose text columns are categorical.
    """
    check_choice("dataset", name, _CITATIONS)
    frame = pd.read_csv(Path(__file__).with_name(f"{name}.csv"), keep_default_na=False)
    for column in frame.columns:
        # Each file lists its levels in their natural order.
        if frame[column].dtype.kind not in "if":
            frame[column] = pd.Categorical(frame[column], frame[column].unique())
    return frame


def citation(name: str) -> str:
    """Give the source of a dataset.

    Parameters
    ----------
    name : str
        One of `anofa.datasets.list()`.

    Returns
    -------
    str
    """
    check_choice("dataset", name, _CITATIONS)
    return _CITATIONS[name]
