# %% [markdown]
# # Activity, minute by minute
#
# When in the day are older people less active, and what changes at the weekend? In a survey, 300 people wore a
# monitor for a week. Each minute is marked as active or not, which gives three million readings.
#
# The survey is made up, so that we know the truth. Age lowers activity in the evening. At the weekend the morning
# starts later. Sex does nothing.

# %%
import numpy as np
import xarray as xr
from scipy import special

import fdfactor as fdf

rng, hours = np.random.default_rng(0), np.arange(1440) / 60
person, weekend = np.repeat(np.arange(300), 7), np.tile([0, 0, 0, 0, 0, 1, 1], 300)
age, sex = rng.uniform(20, 80, 300)[person], rng.choice(["f", "m"], 300)[person]


def bump(at, width):
    return np.exp(-(((hours[:, None] - at) / width) ** 2))


odds = -3 + 3 * bump(14, 7) - 0.25 * bump(20, 2.5) * (age - 50) / 10 - bump(7.5, 1.5) * weekend
waves = np.cos(np.pi * np.outer(hours / 24, range(8))) / 6
habits = waves @ (rng.normal(size=(8, 300))[:, person] + 0.5 * rng.normal(size=(8, 2100)))
chance = special.ndtr((habits + rng.normal(size=odds.shape)) / np.hypot(1, habits.std(1))[:, None])
labels = {"ID": person, "decade": (age - 50) / 10, "sex": sex, "weekend": weekend}
labels["weight"] = np.where(age > 65, 0.5, 1)  # the old were sampled twice as often
active = xr.DataArray(
    chance < special.expit(odds),
    {"hour": hours} | {name: ("day", values) for name, values in labels.items()},
    ("hour", "day"),
    "active",
)
print(dict(active.sizes), active.dtype)

# %% [markdown]
# A curve is one person's day. `(1|ID)` says that the days of one person belong together, and `sampling_weights=`
# makes the estimates those of the population.

# %%
model = fdf.fregress(
    active, "~ decade + sex + weekend + (1|ID)", family="binomial", sampling_weights="weight"
)
print(model.anova())

# %% [markdown]
# Sex has a p-value of 0.02 by chance, as one such term in fifty will. The other two are beyond doubt.
#
# The coefficients are log odds ratios. The shading marks where a term differs from 0, with a 5% chance of any
# false stretch.

# %%
model.plot()

# %%
print(model.term("weekend").regions())
print(np.exp(model.term("decade").band([20]).to_dataframe().drop(columns="se")).round(2))

# %% [markdown]
# At 20:00, each decade multiplies the odds of being active by about the true 0.78. Probabilities are easier to
# read than odds, and `predict` gives them.

# %%
decades = xr.DataArray([-2, 0, 2], {"age": [30, 50, 70]})
days = model.predict({"decade": decades, "sex": "f", "weekend": 0})
days.plot(title="A woman's weekday", ylabel="Probability of being active")

# %% [markdown]
# Minutes when the monitor was off would be NaN. A survey too large for memory can be
# [chunked](../docs/guide/large.md). For counts of steps, use `family="poisson"`.
# [The methods](../docs/methods/responses.md) have the model.
