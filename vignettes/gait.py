# %% [markdown]
# # Gait: two joints, and a new child
#
# Does a new child walk as others do? We have the angles of the hip and the knee for 39 children, at 20 points of one
# stride. The last three stand in for new patients.
#
# A stride ends where it began, so the curves are periodic. The joints are two variables of one fit.

# %%
import numpy as np

import fdfactor as fdf

gait = fdf.datasets.gait().to_dataarray("joint", "angle").transpose(..., "joint")
gait = gait.assign_attrs(units="degrees")
known, new = gait[:, :36], gait[:, 36:]
fit = fdf.smooth_basis(known, period=1)
fit.fd.plot()

# %% [markdown]
# The knee bends twice: a little as it takes the weight, and far in the swing. How far, and when?

# %%
knee = fit.fd.sel(joint="knee")
peaks = knee.extremes()
print(peaks[["max", "argmax"]].to_dataframe().describe().loc[["mean", "std"]].round(3))
print(knee.mean().deriv().crossings()[["time", "direction"]].round(3))

# %% [markdown]
# The slope of the mean curve falls through 0 at each of its two peaks, and rises through 0 at each trough.
#
# ## Both joints at once
#
# Suppose that half of the children wore a brace. We make up its effect, so that we know the truth. Early in the
# stride it adds 4 degrees at the hip, and takes 4 from the knee.

# %%
braced = np.arange(36) % 2 == 1
bump = np.exp(-(((known.time.values - 0.2) / 0.1) ** 2))
readings = known + bump[:, None, None] * braced[:, None] * [4, -4]
readings = readings.assign_coords(group=("child", np.where(braced, "brace", "none")))
trial = fdf.smooth_basis(readings.assign_attrs(known.attrs), period=1)
b = trial.group_weights("group", "brace", "none")

for joint in "hip", "knee":
    alone = fdf.smooth_basis(readings.sel(joint=joint), period=1).population_contrast(b)
    print(f"The {joint} alone differs in {len(alone.regions())} regions")
both = trial.population_contrast(b)
print(both.regions().round(3))
both.plot(simultaneous=True)

# %% [markdown]
# Neither joint shows the brace alone, and both bands hold 0. But a child who bends the hip more tends to bend the knee
# more, and the brace moves them apart. Hotelling's statistic sees that, so the region is marked "together".
#
# A permutation test finds nearly the same stretch, without normal theory.

# %%
test = fdf.tperm_fd(trial.fd.sel(group="brace"), trial.fd.sel(group="none"), rng=0)
print(test.regions().round(3))

# %% [markdown]
# ## A new child
#
# A prediction band holds the whole stride of 95% of children, at both joints together. New readings go through the
# fit's `transform`, so that they are smoothed as the others were.
# We add a made-up child, whose knee bends only 60% as far.

# %%
usual = fdf.prediction_band(fit)
stiff = new[:, :1].assign_coords(child=["stiff knee"]) * [1, 0.6]
patients = fdf.concat([fit.transform(new), fit.transform(stiff)])
print(usual.pvalue(patients).to_series().round(3))
usual.plot(patients)

# %% [markdown]
# The three real children stay inside. The stiff knee leaves the band in the swing. Its p-value is 1/37, the least that
# 36 children allow. The manual has the methods for [several variables](../docs/methods/inference.md#several-variables)
# and for [new curves](../docs/methods/components.md#is-a-new-curve-unusual).
