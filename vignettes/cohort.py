# %% [markdown]
# # A cohort: from a table to hazard ratios
#
# Does activity at some time of day go with a longer life? A cohort of 1,200 people wore a monitor
# for a day, at one of 15 clinics. They were then followed for up to ten years.
#
# The study is made up, so that we know the truth. Activity in the morning lowers the hazard, and
# activity at night raises it. Smoking doubles it. The effect of age steepens after 60.

# %%
import numpy as np
import pandas as pd

import fdfactor as fdf

rng, n, hours = np.random.default_rng(0), 1200, np.arange(25.0)
bouts = np.exp(-(((hours[:, None] - hours) / 1.5) ** 2)) @ rng.normal(size=(25, n))
activity = 6 - 2 * np.cos(np.pi * (hours[:, None] - 2) / 12) + 0.7 * bouts
effect = 0.1 * np.exp(-(((hours - 2) / 3) ** 2)) - 0.12 * np.exp(-(((hours - 10) / 3) ** 2))
age, smoker, clinic = rng.integers(40, 86, n), rng.random(n) < 0.3, rng.integers(15, size=n)
risk = np.trapezoid(effect * activity.T, hours) + np.log(2) * smoker
risk += 0.002 * np.maximum(age - 55, 0) ** 2 + 0.4 * rng.normal(size=15)[clinic]
life, followed = 14 * rng.exponential(np.exp(risk.mean() - risk)), rng.uniform(5, 10, n)
people = pd.DataFrame(
    {
        "years": np.minimum(life, followed).round(1),
        "died": life < followed,
        "age": np.where(rng.random(n) < 0.02, np.nan, age),
        "smoker": np.where(smoker, "yes", "no"),
        "clinic": clinic,
    }
).rename_axis("person")
readings = pd.DataFrame(activity, pd.Index(hours, name="hour"), people.index).stack()
table = readings.rename("activity").reset_index().merge(people, on="person")
print(table.head(3))

# %% [markdown]
# A row is one reading. Columns that are constant within a person become coordinates, which a formula
# can name. `s(age)` is a smooth function, and `re(clinic)` gives each clinic its own level of risk.
# A few ages are unknown, and we leave those people out.

# %%
curves = fdf.from_long(table, curve="person", arg="hour", value="activity")
model = fdf.fregress(
    curves.years,
    {"activity": curves},
    formula="~ activity + smoker + s(age) + re(clinic)",
    family="cox",
    event="died",
    missing="drop",
)
print(model.summary())

# %% [markdown]
# The smokers' hazard ratio is near the true 2. The plots are of the log hazard ratio. That of activity
# is for one more unit, kept up for an hour.

# %%
model.plot()

# %% [markdown]
# A stretch of the day is easier to read than a point. What does one more unit do, from 8 to 12 o'clock?
# The true hazard ratio is 0.66.

# %%
morning = model.term("activity").t_test(over=(8, 12))
print(np.exp([morning.effect[0], *morning.conf_int()[0]]).round(2))

# %% [markdown]
# `predict` gives each person's hazard ratio to the cohort's average member. It includes the effect
# of the clinic.

# %%
print(
    model.predict(curves[:, :3], "confidence").to_dataframe()[["age", "estimate", "lower", "upper"]]
)

# %% [markdown]
# These are associations. People who are ill both move less and die sooner, and the model cannot tell
# that from an effect of moving. [The methods](../docs/methods/regression.md#a-number-on-curves) give
# its assumptions.
