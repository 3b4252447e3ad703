# %% [markdown]
# # A trial with drop-out
#
# Does a drug slow the loss of lung function? Three hundred patients are seen every eight weeks, for about a
# year. Those who do badly tend to leave, and more of them are on the placebo.
#
# The trial is made up, so that we know the truth. The drug's benefit grows to 8 points at week 48.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fdfactor as fdf

rng, rows = np.random.default_rng(0), []


def benefit(week):
    return 8 * np.sin(np.pi * week / 96)


for patient in range(300):
    drug, level, slope = patient % 2, rng.normal(70, 6), rng.normal(-0.3, 0.2)
    for visit in range(7):
        week = 8 * visit + (visit > 0) * rng.uniform(-1, 1)
        score = level + slope * week + drug * benefit(week) + rng.normal(0, 2)
        rows.append((patient, drug, week, score))
        if rng.random() < 0.6 / (1 + np.exp((score - 58) / 3)):
            break
table = pd.DataFrame(rows, columns=["patient", "drug", "week", "score"])
print(pd.crosstab(table.drug, 8 * (table.week / 8).round().astype(int)))

# %% [markdown]
# Those who stay are the healthier ones, above all on the placebo. So comparing them at the last visit
# misses part of the benefit, and flatters both arms.

# %%
last = table[table.week > 46].groupby("drug").score.mean()
print(round(last[1] - last[0], 1))

# %% [markdown]
# Give `fregress` the readings themselves. Each patient has their own dates, and some have only one or two.

# %%
readings = fdf.from_long(table, curve="patient", arg="week", value="score")
model = fdf.fregress(readings, "~ drug")
print(model.summary())
print(model.term("drug").band([24, 48]).to_dataframe().round(1))

# %% [markdown]
# The band holds the true benefits, which are 5.7 and 8. The fit has learnt how a patient's readings hang together.
# So it knows where those who left were heading.

# %%
weeks = np.linspace(0, 48, 49)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
arms = model.predict(pd.DataFrame({"drug": [0, 1]}, ["placebo", "drug"]))
arms.plot(ax=left, title="Mean score, had everyone stayed")
stayed = table.groupby([8 * (table.week / 8).round(), "drug"]).score.mean().unstack()
left.plot(stayed.index, stayed.values, "o", color="grey", markersize=3)
model.term("drug").plot(simultaneous=True, ax=right, title="Benefit, with the truth dashed")
right.plot(weeks, benefit(weeks), "k--")

# %% [markdown]
# The dots are the means of those who came. The band is a 95% simultaneous one, and the shading is where it leaves
# out 0.
#
# This works because patients left for a reason that the data show: their last score. If they left because of a
# fall that nobody measured, the estimate would be biased.
# [The methods](../docs/methods/responses.md#drop-out) say which kinds of drop-out are allowed for.
