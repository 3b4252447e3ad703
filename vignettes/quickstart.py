# %% [markdown]
# # Quick start
#
# Does it rain differently in Victoria and in Halifax? The Canadian weather data hold a value for
# every day of the year at 35 stations. They are rough, and part of the roughness is shared:
# a storm that was wet at one station was wet at its neighbours.
#
# Real noise is seldom independent and even, so we let the fit estimate it.

# %%
import fdfactor as fdf

weather = fdf.datasets.canadian_weather()
fit = fdf.smooth_basis_factor(weather.log10precip, noise="auto")
print(fit.summary())

# %% [markdown]
# The fit chose a basis, a smoothing parameter and the number of factors. It found noise that is
# slightly correlated, and that differs by day and by station. Its one note says that the five
# factors are of about one size, so their order means little.

# %%
figure = fit.plot(color="region")
figure.savefig("quickstart.png", dpi=120)

# %% [markdown]
# The scores set the east apart, where the stations are close together and share their weather.
# A loading says on which days such stations were wet or dry together. Each has a band.

# %%
fit.plot("loadings", xlim=(1, 90))

# %% [markdown]
# `fit.fd` holds the curves as functions, with the data's labels.

# %%
print(fit.fd.sel(station=["Victoria", "Halifax"])([15, 200]).to_pandas().round(2))

# %% [markdown]
# A mapping from labels to weights asks for the difference, with a band that holds over the
# whole year at once.

# %%
b = {"Victoria": 1, "Halifax": -1}
fit.contrast(b).plot(simultaneous=True)

# %% [markdown]
# In winter the two coasts are about equally wet. From spring to autumn Victoria is drier. In
# late July the gap reaches 0.75 in log10 units: a factor of more than five.
#
# ## The paper's inference
#
# The paper's theorem is about a *projection*. It first takes out of `b` whatever lines up with the
# factors' scores. The covariance of the result is Q̂⁻¹L̂Q̂⁻¹, with one row for each basis function.

# %%
print(fit.asymptotic_cov(b)[:3, :3].to_pandas().round(2))
print(fit.project(b, cov_type="asymptotic").summary())

# %% [markdown]
# A third of `b` was taken out, so this is no longer the difference of the two stations. The notes
# say so. [Inference](inference.md) shows which target suits which question.
