# %% [markdown]
# # Weather: principal components, regions and regression
#
# How do Canada's climates differ, and does the temperature through the year tell how wet a place
# is? We start from a factor-augmented fit, so that shared spells of weather stay out of the curves.

# %%
import matplotlib.pyplot as plt
import numpy as np

import fdfactor as fdf

weather = fdf.datasets.canadian_weather()
fit = fdf.smooth_basis_factor(weather.temperature, fdf.create_fourier_basis((0, 365), 65), df=12)
pca = fdf.pca_fd(fit, nharm=3)
print(pca.summary())
pca.plot()

# %% [markdown]
# Two harmonics hold nearly everything. The first is warmth, above all in winter. The second is
# the swing between the seasons. Their scores already sort the regions.

# %%
pca.plot("scores", color="region")

# %% [markdown]
# ## Do the regions differ?
#
# A formula over the curves' coordinates gives a functional analysis of variance.

# %%
anova = fdf.fregress(fit, "~ C(region, Treatment('Atlantic'))")
print(anova)
figure = anova.plot(simultaneous=True)
for ax, title in zip(
    figure.axes,
    ["Atlantic", "Arctic - Atlantic", "Continental - Atlantic", "Pacific - Atlantic"],
    strict=True,
):
    ax.set_title(title)

# %% [markdown]
# The bands hold over the whole year, and let the regions vary unlike. The interior is colder than the
# Atlantic coast from autumn to late winter. The Arctic is colder throughout, but its three stations
# prove that only for winter. The five on the Pacific are too few to prove their mild winter. A
# permutation test asks whether there is any difference at all:

# %%
test = fdf.fperm_fd(fit, "~ region", rng=0)
test.plot()

# %% [markdown]
# No permutation came near, and the regions stand furthest apart in spring and autumn.
# Neighbouring stations are not independent, so do not take the p-value too literally.
#
# ## Precipitation from temperature

# %%
wetness = np.log10(weather.precipitation.sum("day")).rename("log10 annual mm")
model = fdf.fregress(
    wetness, fit, fdf.create_fourier_basis((0, 365), 21), lfd=fdf.Lfd.harmonic(365)
)
print(model.summary())

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
model.plot(ax=axes[0])
axes[1].scatter(model.fitted, wetness)
axes[1].axline((2.5, 2.5), slope=1, color="grey", linewidth=1)
axes[1].set(xlabel="fitted", ylabel=wetness.name)

# %% [markdown]
# Temperature explains about four fifths of the variance, and the test leaves no doubt that it
# matters. When it matters is less clear. The band leaves out 0 only in late autumn, as if wet places
# cool late.
