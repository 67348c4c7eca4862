"""
Duck nests on four plots
========================

The analysis of Péron et al. (2014), for a simulated study like their Blue-winged Teal:
rank some models of survival and detection, test the best, and estimate how many nests
each plot held, including those never found.
"""

import matplotlib.pyplot as plt

import skpop
from skpop import plotting
from skpop.datasets import make_nests

study = make_nests(random_state=0)
model = skpop.NestAbundance(
    stages=[("laying", 10), ("incubation", 24)],
    searches=study.searches,
    groups="plot",
    area=study.area,
)

# %%
# Rank the models, and test the best
# ----------------------------------

grid = {
    "survival": ["~ stage", "~ stage + plot", "~ stage + plot + cattle"],
    "detection": ["~ 1", "~ stage", "~ stage + robel"],
}
search = skpop.AICSelector(model, grid).fit(study.X, study.y)
print(search.results_[["survival", "detection", "n_parameters", "delta", "weight"]])
print(skpop.goodness_of_fit(search, n_resamples=50, random_state=0))

# %%
# Nests, found or not
# -------------------
# The estimates are averaged over the models. The simulation knows the true numbers.

print(search.estimate("abundance").assign(truth=study.truth.abundance))

figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
plotting.plot_initiation(search, ax=axes[0, 0])
plotting.plot_estimates(search, "abundance", ax=axes[0, 1])
plotting.plot_estimates(search, "success", ax=axes[1, 0])
plotting.plot_estimates(search, "productivity", ax=axes[1, 1])
plt.show()
