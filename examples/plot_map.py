"""
A map from a Pipeline
=====================

Splines of elevation and a one-hot habitat feed an N-mixture model. Cross-validation
chooses the number of knots, and the Pipeline then predicts every square of a landscape.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

import skpop

# %%
# A landscape of 60 by 60 km, in which the bird likes woods at middle elevations. Three
# visits are made to 300 of its squares.

rng = np.random.default_rng(0)
north, east = np.indices((60, 60)).reshape(2, -1)
elev = 300 + 2000 * np.exp(-((east - 38) ** 2 + (north - 34) ** 2) / 600)
cover = np.sin(east / 6) + np.cos(north / 7) + rng.normal(0, 0.3, len(east))
habitat = pd.cut(cover, [-9, -0.6, 0.5, 9], labels=["farm", "scrub", "wood"])
landscape = pd.DataFrame({"elev": elev, "habitat": habitat})
liking = np.array([0.3, 0.6, 1.0])[habitat.codes]
mean = 0.3 + 8 * np.exp(-(((elev - 1100) / 450) ** 2))
mean *= liking

X = landscape.sample(300, random_state=0)
y = rng.binomial(rng.poisson(mean[X.index])[:, None], 0.5, (len(X), 3))

# %%
# The formula ``.`` takes every column that the transformers make.

columns = make_column_transformer(
    (SplineTransformer(degree=2, include_bias=False), ["elev"]),
    (OneHotEncoder(drop="first", sparse_output=False), ["habitat"]),
    verbose_feature_names_out=False,
).set_output(transform="pandas")
pipeline = Pipeline([("columns", columns), ("model", skpop.NMixture(abundance="~ ."))])
search = GridSearchCV(
    pipeline,
    {"columns__splinetransformer__n_knots": [2, 3, 4, 6, 9]},
    cv=KFold(5, shuffle=True, random_state=0),
).fit(X, y)

print(search.best_params_)
print(skpop.estimate(search, "total", landscape).round())
print(f"The true mean of the total is {mean.sum():.0f}.")

# %%

squares = skpop.estimate(search, "abundance", landscape)
maps = {"Truth": mean, "Estimate": squares["estimate"], "Standard error": squares["se"]}
figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
for ax, (title, values) in zip(axes, maps.items(), strict=True):
    top = None if title == "Standard error" else 9
    image = ax.imshow(np.reshape(values, (60, 60)), origin="lower", vmin=0, vmax=top)
    figure.colorbar(image, label="Birds per km²")
    ax.set(title=title, xlabel="East (km)", ylabel="North (km)")
plt.show()
