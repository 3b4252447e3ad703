# %% [markdown]
# # Quick start
#
# Does it rain differently in Victoria and in Halifax? The Canadian weather data hold a value for
# every day of the year at 35 stations. They are rough, and part of the roughness is shared:
# a storm that was wet at one station was wet at its neighbours.

# %%
import fdfactor as fdf

weather = fdf.datasets.canadian_weather()
fit = fdf.smooth_basis_factor(weather.log10precip)
print(fit.summary())

# %% [markdown]
# With no further argument the fit chose a basis, a smoothing parameter and the number of factors.
# Each curve has about 15 degrees of freedom. One factor takes about a tenth of what is not smooth.
# The note asks for a model of the noise; [real noise](noise.md) shows what that brings.

# %%
figure = fit.plot(color="region")
figure.savefig("quickstart.png", dpi=120)

# %% [markdown]
# The scree shows why one factor was kept. Its scores are large in the east, where the stations
# are close together and share their weather.
#
# `fit.fd` holds the curves as functions, with the data's labels.

# %%
print(fit.fd.sel(station=["Victoria", "Halifax"])([15, 200]).to_pandas().round(2))

# %% [markdown]
# A mapping from labels to weights asks for the difference, with a band that holds over the
# whole year at once.

# %%
fit.contrast({"Victoria": 1, "Halifax": -1}).plot(simultaneous=True)

# %% [markdown]
# In winter the two coasts are about equally wet. From spring to autumn Victoria is drier, and in
# late July the gap reaches 1 in log10 units: a factor of ten.
