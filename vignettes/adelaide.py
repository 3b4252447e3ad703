# %% [markdown]
# # Adelaide's Fridays
#
# The paper's main example is half-hourly temperature at Adelaide airport on 508 Fridays. Factors
# remove the largest residuals there. What have they found?
#
# The data are not bundled. Set the environment variable `FDFACTOR_ADELAIDE` to the file's path.

# %%
import os

import matplotlib.pyplot as plt

import fdfactor as fdf

try:
    y = fdf.datasets.adelaide_temperature(os.environ.get("FDFACTOR_ADELAIDE"))
except (ValueError, ImportError) as problem:
    print(problem, "Put the path in FDFACTOR_ADELAIDE.")
    raise SystemExit from None

# %% [markdown]
# Here are the residuals of the paper's four methods. With 48 points, the default basis has a knot
# at each, as in the paper.

# %%
fits = {
    "three factors": fdf.smooth_basis_factor(y, n_factors=3),
    "plain": fdf.smooth_basis(y),
    "local linear": fdf.smooth_local_linear(y),
    "PACE": fdf.pace(y),
}
figure, axes = plt.subplots(2, 2, figsize=(10, 6), layout="constrained", sharey=True)
for ax, (name, fit) in zip(axes.flat, fits.items(), strict=True):
    fit.plot("residuals", ax=ax, title=f"{name}, RMSE {fit.rmse:.2f}")

# %% [markdown]
# As published, the big spike is gone only with factors. The summary explains how.

# %%
fit = fits["three factors"]
print(*fit.notes, sep="\n")
print(y.sel(curve=75, half_hour=[39, 40, 41]).values)
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
fit.plot("loadings", ax=axes[0])
fit.plot("scores", ax=axes[1])

# %% [markdown]
# The first factor is mostly one reading: 0.0 °C on a hot evening, between 37.9 and 35.3. It is a
# fault in one curve, and nothing that curves have in common. So it should not predict unseen
# cells.

# %%
print(fdf.cross_validate(y, n_factors=[1, 3], rng=0).summary())

# %% [markdown]
# Factors predict worse than plain smoothing here. The right tool for faults is a robust fit.

# %%
robust = fdf.smooth_basis_factor(y, robust=True)
print(f"{robust.n_factors} factors; {int(robust.outliers.sum())} of {y.size} cells set aside")
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", sharey=True)
fits["plain"].plot("fit", curves=[75], ax=axes[0]).set_title("Plain")
robust.plot("fit", curves=[75], ax=axes[1]).set_title("Robust")

# %% [markdown]
# The robust curve ignores the fault, and with such cells set aside no factor is left. About one
# cell in a hundred is set aside, and not all are faults: a real but sudden change of weather is
# also far from a smooth curve. Look at `.outliers` before you discard anything.
