# %% [markdown]
# # Forecasts: tomorrow's curve
#
# We make up half a year of hourly demand for power. It has two peaks a day, quiet weekends, and
# spells that last across midnight. Heat raises it. A few readings are lost.

# %%
import numpy as np
import pandas as pd
from scipy import signal

import fdfactor as fdf

rng, hours = np.random.default_rng(0), pd.date_range("2030-01-01", "2030-06-30 23:00", freq="h")
peaks = np.exp(-(((hours.hour - 8) / 2.5) ** 2)) + 1.4 * np.exp(-(((hours.hour - 19) / 3) ** 2))
spells, weather = signal.lfilter([1], [1, -0.97], rng.normal(size=(2, len(hours))))
heat = pd.Series(19 - 4 * np.cos((hours.hour - 3) * np.pi / 12) + weather, hours)
load = pd.Series(900 + 300 * peaks * np.where(hours.day_of_week < 5, 1, 0.4) + 6 * spells, hours)
load = (load + 25 * np.maximum(heat - 20, 0)).where(rng.random(len(hours)) > 0.02)

days = fdf.from_series(load.rename("demand (MW)"), "day")
past, tomorrow = days[:, :-4], days[:, -4]
coming = fdf.forecast(past, h=4)
print(coming.summary())
coming.plot()

# %% [markdown]
# The week was found from the data, so the weekend is lower. The band starts narrow, because each day
# begins where the last one ended. It is for the readings themselves, and has the future's dates.

# %%
print(coming.band().sel(horizon=1).to_dataframe().head(3))

# %% [markdown]
# ## Is it any good?
#
# `backtest` forecasts again from past days, each time with nothing later. It compares the result with
# two simple rules. A lower `score` means intervals that are narrow and still hold.

# %%
print(coming.backtest().round(2))

# %% [markdown]
# The forecast beats both rules. But its 95% intervals hold too seldom, as hot spells surprise it.
#
# ## With the weather
#
# `x=` takes covariates by name: curves, or a value for each day, such as a flag for holidays. They
# are matched by date, and must reach to the end of the horizon. Here heat matters only above 20
# degrees. The forecast finds such a bend itself.

# %%
informed = fdf.forecast(past, h=4, x={"temperature": fdf.from_series(heat, "day")})
informed.plot()
print(informed.backtest().xs("forecast", level="method").round(2))

# %% [markdown]
# The errors are much smaller, and the band is narrower. Both take the temperature as known. With a
# weather forecast in its place, the errors would be larger than they say.
#
# ## The rest of today
#
# At noon, half of the day is known. `partial=` predicts the rest from it.

# %%
rest = fdf.forecast(past, partial=tomorrow[:12])
rest.plot()
for name, own in {"at midnight": coming, "at noon": rest}.items():
    print(f"Standard error for 13:00, {name}: {float(own.band().se[13, 0]):.0f}")

# %% [markdown]
# [Series of curves](../docs/methods/series.md) has the method.
