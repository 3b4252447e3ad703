# %% [markdown]
# # Real noise
#
# When does winter end in Winnipeg, and how sure is that? Say it ends on the day that the normal
# temperature rises through 0 °C. To make it harder, suppose the station's records for the spring
# were lost.

# %%
import matplotlib.pyplot as plt
import numpy as np

import fdfactor as fdf

heat = fdf.datasets.canadian_weather().temperature
lost = (heat.station == "Winnipeg") & (heat.day > 60) & (heat.day <= 130)
seen = heat.where(~lost.T)
default = fdf.smooth_basis_factor(seen)
print(*default.notes, sep="\n")

# %% [markdown]
# Cold spells last for days, and the default fit takes each for part of the climate. Follow the
# first note, which also lets the stations learn from each other.

# %%
fit = fdf.smooth_basis_factor(seen, noise="auto", pool=True)
print(f"df {default.df:.0f} before, {fit.df:.0f} now", *fit.notes, sep="\n")
fit.noise.plot(color="region")

# %% [markdown]
# The one note left points at two neighbours in the Yukon, whose weather is their own.
#
# The noise is twice as large in winter as in summer, it remembers about a week, and it is larger
# inland than by the Pacific. Now cross the gap.

# %%
spring = np.arange(40, 151)
figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained", sharey=True)
for ax, (name, each) in zip(axes, {"Default": default, "Noise and pool": fit}.items(), strict=True):
    band = each.band(spring).sel(station="Winnipeg")
    ax.fill_between(spring, band.lower, band.upper, alpha=0.3)
    ax.plot(spring, band.estimate)
    ax.plot(spring, heat.sel(station="Winnipeg", day=spring), "k.", markersize=3)
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.set(title=name, xlabel="day", ylabel="temperature (°C)", ylim=(-25, 25))
    day, first, last = (
        spring[np.argmax(band[k].values > 0)] for k in ("estimate", "upper", "lower")
    )
    print(f"{name}: day {day}, from {first} to {last}")

whole = fdf.smooth_basis_factor(heat, noise="auto", pool=True).fd.sel(station="Winnipeg")
print(f"With nothing lost: day {spring[np.argmax(whole(spring).values > 0)]}")

# %% [markdown]
# The dots are the true readings; neither fit saw those from day 61 to 130. The default knows only
# that curves are smooth. The pooled fit knows what spring looks like at stations with such a winter
# and such a summer.
#
# A band is for the curve. For the lost readings themselves, use `impute`.

# %%
filled, truth = fit.impute().where(lost), heat.where(lost)
held = ((filled.lower < truth) & (truth < filled.upper)).sum()
print(f"RMSE {float(((filled.estimate - truth) ** 2).mean() ** 0.5):.2f} °C")
print(f"{int(held)} of {int(lost.sum())} readings are inside their 95% intervals")

# %% [markdown]
# Was Winnipeg luck? Hide a stretch of every station in turn; every fifth day is enough for that.

# %%
check = fdf.cross_validate(heat[::5], noise="auto", pool=True, blocks=True, rng=0)
print(check.by_option.to_pandas().round(2))

# %% [markdown]
# Across a gap it is pooling that helps. The noise model matters for the curves and their bands;
# see [the method](../docs/methods/noise.md).
