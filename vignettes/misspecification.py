# %% [markdown]
# # Wrong bases and step jumps
#
# Can factors make up for a basis that is wrong? These simulated waves double their frequency
# halfway, and we fit them with a Fourier basis that does not.

# %%
import matplotlib.pyplot as plt

import fdfactor as fdf


def compare(sample, basis):
    fits = {
        "plain": fdf.smooth_basis(sample.y, basis),
        "with factors": fdf.smooth_basis_factor(sample.y, basis),
    }
    _, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained", sharey=True)
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        fit.plot("residuals", ax=ax, title=f"Residuals, {name}")
        print(f"{name:12} error {((fit.fitted - sample.signal) ** 2).mean():.3f}, df {fit.df:.1f}")
    return fits.values()


waves = fdf.simulate("misidentified", n=50, p=101, rng=0)
plain, factor = compare(waves, fdf.create_fourier_basis((0, 1), 7))
print(factor.n_factors, "factors")

# %% [markdown]
# Yes. What the basis misses is the same few shapes in every curve, which is just what a factor is.
#
# But the factors now hold signal, and the split between them and the curves means nothing.
# Read `fitted`, not `fd`:

# %%
factor.plot("fit", curves=[0])

# %% [markdown]
# The thick line is `fd`, and the thin one that follows the data is `fitted`. If you need the
# functions themselves, treat many smooth-looking factors as a sign to enlarge the basis.
#
# ## A jump in the mean
#
# Now every curve jumps by 3 at the same point, and we use smoothing splines.

# %%
steps = fdf.simulate("step", n=50, p=101, delta=3, rng=0)
plain, factor = compare(steps, fdf.create_bspline_basis(breaks=steps.t))

# %% [markdown]
# Plain smoothing spends degrees of freedom everywhere to chase one jump, and still misses it.
# One factor takes the jump, so the fit is closer with far fewer.

# %%
figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
factor.plot("loadings", ax=axes[0])
factor.plot("fit", curves=[0, 1], ax=axes[1])
print(f"scores: mean {factor.factors.mean():.2f}, sd {factor.factors.std():.2f}")

# %% [markdown]
# The loading is the sharp part of the step, and every curve has about the same score.
# The gentle part of the step stays in the curves, since nothing tells it from their mean.
