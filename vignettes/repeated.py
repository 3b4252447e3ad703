# %% [markdown]
# # Repeated measures: from a table to a figure
#
# Where in the stride does a brace change the knee's angle? Eighteen children walk several times with
# and without it. Half of them have had therapy.
#
# The study is made up, so that we know the truth. Each child has a real knee curve from the gait
# data. The brace takes 4 degrees off the swing, near 75% of the stride. Therapy does nothing.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fdfactor as fdf

rng, stride = np.random.default_rng(0), np.arange(2.5, 98, 2.5)
children = fdf.smooth_basis(fdf.datasets.gait().knee).fd(stride / 100).values.T[:18]
waves = np.cos(np.pi * np.outer(range(8), stride / 100)) / np.arange(2, 10)[:, None]
rows = []
for child, own in enumerate(children):
    for walk in range(rng.integers(4, 9)):
        angle = own + 4 * rng.normal(size=8) @ waves + rng.normal(size=len(stride))
        angle -= 4 * (walk % 2) * np.exp(-(((stride - 75) / 10) ** 2))
        labels = {
            "walk": f"{child}-{walk}",
            "child": child,
            "brace": walk % 2,
            "therapy": child % 2,
        }
        rows.append(pd.DataFrame(labels | {"stride": stride, "angle": angle}))
table = pd.concat(rows, ignore_index=True)
print(table.head(3))

# %% [markdown]
# A row is one reading. Columns that are constant within a walk become its coordinates.

# %%
fit = fdf.smooth_basis(fdf.from_long(table, curve="walk", arg="stride", value="angle"))
levels = fdf.multilevel_pca(fit, "child")
print(levels)
levels.plot()

# %% [markdown]
# Most of the variation is between children. So the walks are not independent, and a model that takes
# them to be says so.

# %%
print(fdf.fregress(fit, "~ brace + therapy").anova())

# %% [markdown]
# That model counts each walk as new evidence on therapy, and finds an effect that is not there. The
# brace's effect is half lost among the differences between children. Name the children, and both
# terms are judged rightly.

# %%
model = fdf.fregress(fit, "~ brace + therapy + (1|child)")
print(model.anova())

# %% [markdown]
# The brace is judged within children, so its band is narrow. `regions` says where it matters, with
# a 5% chance of any false stretch.

# %%
brace = model.term("brace")
print(brace.regions())

# %% [markdown]
# A permutation test asks the same with fewer assumptions. Each child gives one difference, whose sign
# is arbitrary if the brace does nothing.

# %%
test = fdf.tperm_fd(fit.fd.sel(brace=1), fit.fd.sel(brace=0), cluster="child", rng=0)
print(test.summary())

# %% [markdown]
# ## The figure
#
# Every plot takes axes and labels, so it can be one panel of a figure.

# %%
figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
along = {"xlabel": "Stride (%)", "ylabel": "Difference (degrees)", "simultaneous": True}
fit.fd.plot(color="brace", ax=axes[0], title="A. All walks", ylabel="Knee angle (degrees)")
brace.plot(ax=axes[1], title="B. With the brace, less without", **along)
model.term("therapy").plot(ax=axes[2], title="C. Therapy, less none", **along)
axes[0].set_xlabel("Stride (%)")
for ax in axes:
    ax.spines[["top", "right"]].set_visible(False)

# %% [markdown]
# Panels B and C show 95% simultaneous bands, from the cluster-robust covariance with 18 children.
# The shaded stretch is where the band leaves out 0. [Dependent curves](../docs/methods/dependence.md) has the
# methods, and `serial=` for curves that follow each other in time.
