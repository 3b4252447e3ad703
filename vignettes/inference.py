# %% [markdown]
# # Inference on projections and contrasts
#
# Is the Pacific coast drier in summer than the Atlantic? That can mean three things, and each has
# its own method.
#
# | Method | Estimates | Uncertainty from |
# |---|---|---|
# | `project(b)` | `C M_F b`, the paper's target | noise |
# | `contrast(b)` | `C b`, these very curves | noise, and the split between curves and factors |
# | `population_contrast(b)` | the populations' means | all that, and which curves were sampled |
#
# All start from `b`, a weight for each curve.

# %%
import matplotlib.pyplot as plt

import fdfactor as fdf

rain = fdf.datasets.canadian_weather().log10precip
fit = fdf.smooth_basis_factor(rain)
b = fit.group_weights("region", "Pacific", versus="Atlantic")
print(fit.project(b).summary())

# %% [markdown]
# Read the notes. The factor's scores differ between the coasts, so the projection has removed a
# seventh of `b`, and what is left is no longer the difference that we asked about. The paper's
# theorems hold for this target only. `fit.asymptotic_cov(b)` is their covariance.

# %%
estimates = [fit.project(b, cov_type="penalised"), fit.contrast(b), fit.population_contrast(b)]
figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained", sharey=True)
for ax, estimate in zip(axes, estimates, strict=True):
    estimate.plot(simultaneous=True, ax=ax).set_title(estimate.target)
    test = estimate.t_test(at=200)
    print(
        f"{estimate.target:11} day 200: {test.effect[0]:.2f} ± {test.sd[0]:.2f}, p = "
        f"{test.pvalue:.2g}"
    )

# %% [markdown]
# For these 20 stations the July difference is beyond doubt. As a claim about the two coasts it is
# much weaker, because five Pacific stations that differ widely say little about all the others.
# The population band, which holds over the whole year at once, includes zero throughout.
#
# ## Functionals, and several contrasts
#
# `t_test` takes a point, a range to integrate over, a function, or a vector of coefficients.
# Several `b` go in a mapping, and their p-values get Holm's correction.

# %%
pairs = fit.contrast(
    {
        "Victoria - Vancouver": {"Victoria": 1, "Vancouver": -1},
        "Halifax - Sydney": {"Halifax": 1, "Sydney": -1},
        "Ottawa - Montreal": {"Ottawa": 1, "Montreal": -1},
    }
)
print(pairs.t_test(over=(152, 243)))  # June to August

# %% [markdown]
# Victoria's summer is clearly drier than Vancouver's. The other neighbours cannot be told apart.
#
# ## The factor itself
#
# A loading has a standard error at each day, and a score has one at each station.

# %%
fit.plot("loadings", xlim=(150, 240))
clear = abs(fit.loadings) > 1.96 * fit.loadings_se
print(f"The band leaves out 0 on {int(clear.sum())} days.")
print(fit.factor_counts())

# %% [markdown]
# Three rules see this factor, and the three that compare ratios of eigenvalues do not. It is weak.
#
# ## Do the assumptions hold?
#
# The intervals assume independent noise of one variance.

# %%
print(fit.notes)
fit.plot("diagnostics")

# %% [markdown]
# There is no note, and no band above gave a `CoverageWarning`. So the slight serial correlation
# costs little; [real noise](noise.md) shows a case where it costs much.
# The spread is fairly even. The lower tail is long, from dry days
# on a log scale, and the spectrum still lies above that of pure noise: neighbouring stations
# share more than one factor's worth. That matters for contrasts between neighbours, whose shared
# noise cancels, so their intervals are on the safe side.
#
# ## The covariance of the raw data

# %%
covariance = fit.covariance()
print(covariance)
covariance.plot()
