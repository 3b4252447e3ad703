# %% [markdown]
# # Messy data
#
# A spreadsheet arrives with a title, semicolons, decimal commas, dates, gaps and typing errors.
# How much of the truth can we get back? To know, we spoil the Canadian temperatures ourselves.

# %%
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fdfactor as fdf

rng = np.random.default_rng(0)
truth = fdf.datasets.canadian_weather().temperature.to_pandas()
truth.index = pd.date_range("2023-01-01", periods=365, name="date")
table = truth.mask(rng.random(truth.shape) < 0.1)
table.loc["2023-05-01":"2023-07-31", "Winnipeg"] = np.nan
table.loc["2023-09-10", "Victoria"] = -14.5  # a stray minus sign

folder = TemporaryDirectory()
path = Path(folder.name, "stations.csv")
body = table.to_csv(sep=";", decimal=",", na_rep="n/a", date_format="%d/%m/%Y")
path.write_text("Daily means\n\n" + body, encoding="utf-16")
print(*(line[:60] for line in path.read_text("utf-16").splitlines()[:5]), sep="\n")

# %% [markdown]
# `read_csv` needs no help with this, and the smoothers take the gaps as they are.

# %%
y = fdf.read_csv(path).rename("temperature").assign_attrs(units="°C")
fit = fdf.smooth_basis_factor(y, n_factors=4, df=25, robust=True)
figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
fit.plot("fit", curves=["Victoria", "Winnipeg"], ax=axes[0])
fit.plot("band", curves=["Victoria", "Winnipeg"], ax=axes[1])

gaps = np.isnan(y.values)
gaps[:, list(truth).index("Winnipeg")] = False
for name, each in {"plain": fdf.smooth_basis(y, df=25, robust=True), "with factors": fit}.items():
    print(
        f"{name}: RMSE in the short gaps "
        f"{np.sqrt(np.mean((each.fitted - truth.values).values[gaps] ** 2)):.2f} °C"
    )
print("The stray sign was set aside:", bool(fit.outliers.sel(date="2023-09-10", curve="Victoria")))

# %% [markdown]
# Short gaps are filled to within a degree, and better with factors, which borrow each day's
# weather from the other stations. Across Winnipeg's three missing months the band widens, as it
# should. The warning says that it is still too narrow; [real noise](noise.md) follows its advice.
# Dates stay dates, and slopes are per day:

# %%
slope = fit.fd.sel(curve="Victoria")("2023-04-15", deriv=1)
print(f"{slope:.2f} {slope.units}")

# %% [markdown]
# A file that could mean two things is not guessed at:

# %%
path.write_text("date,a\n01/02/2024,1.5\n01/03/2024,2.5\n")
try:
    fdf.read_csv(path)
except ValueError as problem:
    print(problem)

# %% [markdown]
# ## A few readings for each curve
#
# Now keep five visits at random for each child of the growth study, in a long table. Five points
# make a poor curve on their own. `pace` pools the children to learn how growth curves look.

# %%
height = fdf.datasets.growth().height
visits = height.to_dataframe().reset_index().groupby("child").sample(5, random_state=0)
sparse = fdf.from_long(visits, curve="child", arg="age", value="height")
pooled = fdf.pace(sparse)
for name, each in {"one by one": fdf.smooth_basis(sparse), "pooled": pooled}.items():
    print(
        f"{name}: RMSE at all 31 ages {np.sqrt(((each.fd(height.age) - height) ** 2).mean()):.1f} "
        "cm"
    )
pooled.plot("fit", curves=["boy01", "girl01"])

# %% [markdown]
# ## Keeping the fit

# %%
fdf.save(fit, Path(folder.name, "fit.nc"))
print(fdf.load(Path(folder.name, "fit.nc")))
folder.cleanup()
