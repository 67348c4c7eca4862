"""
Comparing years and methods
===========================

One population, which grows by 8 % a year, was estimated in six years: first in a
published report, then from counts, and lately from marked birds.
"""

import matplotlib.pyplot as plt

import skpop
from skpop.datasets import make_counts, make_histories

size = {year: 600 * 1.08 ** (year - 2019) for year in range(2019, 2025)}
studies = {2019: (610, 70)}

for year in (2020, 2021, 2022):
    survey = make_counts(
        abundance=size[year] / 250, forest_effect=0, elev_effect=0, random_state=year
    )
    search = skpop.AICSelector(skpop.NMixture(), {"detection": ["~ 1", "~ date"]})
    studies[year] = search.fit(survey.X, survey.y)

for year in (2023, 2024):
    marked = make_histories(n_animals=round(size[year]), random_state=year)
    studies[year] = skpop.Popan().fit(marked.X, marked.y)

result = skpop.compare(studies, "total")
print(result)

# %%
# The years differ by more than their errors, so the fixed pooling is too narrow, and
# the trend says more than either pooling.

print(result.ratios.round(2), end="\n\n")
print(result.trend.round(3))

# %%

result.plot()
plt.show()
