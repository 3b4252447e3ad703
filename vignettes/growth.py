# %% [markdown]
# # Growth: monotone smoothing, acceleration and registration
#
# How sharp is the growth spurt of puberty? The Berkeley study measured 54 girls 31 times each.
# Height does not fall, so we fit curves that cannot.

# %%
import matplotlib.pyplot as plt
import numpy as np

import fdfactor as fdf

height = fdf.datasets.growth().height
girls = height.sel(child=height.sex == "girl")
basis = fdf.create_bspline_basis(breaks=girls.age, norder=6)
fit = fdf.smooth_monotone(girls, fdf.FDPar(basis, 3, lam=0.01))
print(fit)

figure, axes = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
fit.plot("fit", ax=axes[0])
fit.fd[:10].plot(deriv=1, ax=axes[1], title="Velocity, ten girls")
fit.fd[:10].plot(deriv=2, ax=axes[2], title="Acceleration")

# %% [markdown]
# The curves fit to about a quarter of a centimetre. Velocity shows the spurt, at a different age in
# each girl. In the phase plane it is the large loop.

# %%
fit.fd["girl01"].plot_phase_plane(np.linspace(4, 18, 300), marks=[4, 8, 10, 11, 12, 13, 14, 18])

# %% [markdown]
# ## Putting the girls on one clock
#
# The mean of the acceleration curves is flatter than any girl's, because spurts at different ages
# cancel. We take each girl's peak velocity as a landmark and move all the peaks to their mean age.
# Infancy is left out, as it would dwarf the rest.

# %%
acceleration = fit.fd.deriv(2).to_basis(fdf.create_bspline_basis((3, 18), 35, norder=6))
peak = fit.fd(np.arange(8.5, 16, 0.01), deriv=1).idxmax("age")
print(f"peak velocity at {peak.mean():.1f} years, from {peak.min():.1f} to {peak.max():.1f}")

marked = fdf.landmark_register(acceleration, peak)
print(marked)
marked.plot()

# %% [markdown]
# Over half of the variation in acceleration was timing. One landmark lines up one moment;
# continuous registration then adjusts the rest.

# %%
refined = fdf.register_fd(marked.fd)
ages = np.linspace(8, 18, 500)
for name, curves in {
    "as measured": acceleration,
    "landmark": marked.fd,
    "and continuous": refined.fd,
}.items():
    print(f"{name:15} the mean's hardest braking: {curves.mean()(ages).min():.1f} cm/year²")
print(f"each girl's own, on average: {acceleration(ages).min('age').mean():.1f} cm/year²")

# %% [markdown]
# The plain mean shows only 60% of the braking that ends a typical girl's spurt. The registered
# mean shows nearly all of it.
#
# ## Who is unusual?

# %%
box = fdf.fbplot(fit)
box.plot()
print(box)

# %% [markdown]
# One girl, who is taller than all the others at nearly every age.
