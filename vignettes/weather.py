# %% [markdown]
# # Canadian weather
#
# The paper fits factors to these data and reports a smaller RMSE. But more parameters always give
# a smaller RMSE. Are the factors real?

# %%
import matplotlib.pyplot as plt

import fdfactor as fdf

weather = fdf.datasets.canadian_weather()
rain = weather.log10precip
every_day = fdf.create_bspline_basis(breaks=rain.day)
plain = fdf.smooth_basis(rain, every_day)
factor = fdf.smooth_basis_factor(rain, every_day, n_factors=3)
print(f"plain:         df {plain.df:.2f}, RMSE {plain.rmse:.4f}")
print(f"three factors: df {factor.df:.2f}, RMSE {factor.rmse:.4f}")

# %% [markdown]
# The fair test is to hide some cells and predict them.

# %%
basis = fdf.create_bspline_basis((1, 365), 65)
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", sharey=True)
for ax, name in zip(axes, ["log10precip", "temperature"], strict=True):
    check = fdf.cross_validate(weather[name], basis, rng=0)
    check.plot(ax=ax).set_title(name)
    print(name, check.ratio.values.round(2))

# %% [markdown]
# For precipitation the factors gain only a few per cent, far less than the drop in RMSE suggests.
# For temperature, where the paper expected little, they cut the error by a quarter.
# What are they?

# %%
fit = fdf.smooth_basis_factor(weather.temperature, basis, n_factors=4)
figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
fit.plot("scores", color="longitude", ax=axes[0])
fit.plot("loadings", ax=axes[1])

# %% [markdown]
# The fit knew nothing of geography, yet the scores set the east apart from the west. Thirty-five
# years do not average out every cold snap, and a cold snap covers a region. The loadings are those
# leftover spells; they are largest in winter.
#
# ## A trap
#
# Spells last for days, so the noise in temperature is serially correlated, and GCV takes it for
# signal. With a knot at every day it nearly interpolates, in R as here. The summary says so.

# %%
rough = fdf.smooth_basis(weather.temperature, every_day)
print(*rough.notes, sep="\n")

# %% [markdown]
# [Real noise](noise.md) follows that advice. For the seasonal cycle alone, say
# how smooth it should be, for instance with `df=12`.

# %%
seasonal = fdf.smooth_basis_factor(weather.temperature, df=12)
seasonal.plot("fit", curves=["Victoria", "Winnipeg", "Resolute"])
