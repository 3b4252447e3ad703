# %% [markdown]
# # Bases and functional objects
#
# When does spring come fastest, and where? To ask that of daily readings we first need functions,
# which can be differentiated. A function here is a weighted sum of basis functions.

# %%
import matplotlib.pyplot as plt

import fdfactor as fdf

splines = fdf.create_bspline_basis((0, 365), nbasis=9)
waves = fdf.create_fourier_basis((0, 365), nbasis=5)
figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
splines.plot(ax=axes[0])
waves.plot(ax=axes[1])

# %% [markdown]
# B-splines are local, and suit most data. Sines and cosines join up at the ends, as a year does.
#
# Take more functions than you need, and let a penalty do the smoothing. The harmonic accelerator
# leaves a plain yearly wave unpenalised. `FDPar` bundles a basis, an operator and a weight.

# %%
temperature = fdf.datasets.canadian_weather().temperature
par = fdf.FDPar(fdf.create_fourier_basis((0, 365), 65), fdf.Lfd.harmonic(365), lam=1e7)
fit = fdf.smooth_basis(temperature, par)
fd = fit.fd
print(fd)
print(f"{fit.df:.1f} degrees of freedom for each curve")

# %% [markdown]
# An `FData` keeps the labels of the data. Select and group as in xarray; differentiate, add and
# multiply as in mathematics.

# %%
regions = fd.groupby("region").mean()
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
regions.plot(ax=axes[0], title="Regional means")
regions.deriv().plot(ax=axes[1], title="Their slopes, per day")

print(regions.deriv().extremes()[["argmax", "max"]].to_dataframe().round(2))

# %% [markdown]
# Spring is steepest in the Arctic, at about 0.4 °C a day in early May. The interior peaks a month
# earlier, and the Pacific coast never warms at even a third of the Arctic's rate.
#
# How alike are the stations through the year? `sd` is a function too, and `cor` is a surface.

# %%
figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
fd.sd().plot(ax=axes[0], title="Standard deviation between stations")
fd.cor().plot(ax=axes[1])
print(fd.sd()([15, 200]).values.round(1), fd.cor()(15, 200).values.round(2))

# %% [markdown]
# Stations differ more than twice as much in January as in July, and a cold winter only partly
# predicts a cool summer.
#
# Integrals are exact. Here is how far each station's year swings about its own mean.

# %%
swing = (fd - fd.integrate() / 365).norm() / 365**0.5
print(swing.to_series().sort_values().iloc[[0, 1, -2, -1]].round(1))
