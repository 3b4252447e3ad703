"""Studies with curves as the response and a known truth, which `size` multiplies."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import signal, special, stats

AGES = np.linspace(22, 78, 15)


class Study(NamedTuple):
    y: xr.DataArray  # t x case; covariates that are numbers are its coordinates
    curves: dict  # covariates that are curves, t x case
    formula: str
    options: dict
    truth: dict


def bump(t, at, width):
    return np.exp(-0.5 * ((t - at) / width) ** 2)


def wander(rng, t, n):
    """Smooth random curves with a variance near 1."""
    k = np.arange(1, 9)
    shapes = (
        np.c_[np.ones(len(t)), np.sqrt(2) * np.cos(np.pi * np.outer(t**1.3, k))] / np.r_[1, k + 1]
    )
    return 0.8 * shapes @ rng.normal(size=(9, n))


def labelled(t, values, **covariates):
    coords = {"t": t, "case": np.arange(values.shape[1])}
    return xr.DataArray(
        values, coords | {k: ("case", v) for k, v in covariates.items()}, ("t", "case")
    )


def dense(rng, n=100, p=60, size=1):
    """A peaked effect beside a straight one, which want different smoothing."""
    t, arm, x = np.linspace(0, 1, p), np.arange(n) % 2, rng.normal(size=n)
    truth = {"arm": 1.2 * bump(t, 0.6, 0.07), "x": 0.6 * t - 0.2}
    truth = {name: size * own for name, own in truth.items()}
    y = 2 * np.sin(2 * np.pi * t)[:, None] + np.outer(truth["arm"], arm) + np.outer(truth["x"], x)
    y += wander(rng, t, n) + 0.5 * rng.normal(size=(p, n))
    return Study(labelled(t, y, arm=arm, x=x), {}, "~ arm + x", {}, truth)


def sparse(rng, n=200, size=1):
    """Three to eight readings a curve."""
    study = dense(rng, n, size=size)
    ranks = rng.random(study.y.shape).argsort(0).argsort(0)
    return study._replace(y=study.y.where(ranks < rng.integers(3, 9, n)))


def dropout(rng, n=150, p=21, size=1):
    """Subjects leave after a low reading, and more of them in the arm that falls."""
    t, arm = np.linspace(0, 1, p), np.arange(n) % 2
    y = np.outer(-1.5 * size * t**2, arm) + wander(rng, t, n) + 0.3 * rng.normal(size=(p, n))
    leaves = rng.random((p, n)) < 0.2 * special.expit(-3 * (y + 1))
    y[1:][np.cumsum(leaves, 0)[:-1] > 0] = np.nan
    return Study(labelled(t, y, arm=arm), {}, "~ arm", {}, {"arm": -1.5 * size * t**2})


def visits(rng, subjects=30, p=60, size=1):
    """One to twelve curves a subject. `dose` varies both between and within subjects."""
    t = np.linspace(0, 1, p)
    who = np.repeat(np.arange(subjects), rng.choice([1, 2, 3, 6, 12], subjects))
    arm, dose = who % 2, rng.normal(size=subjects)[who] + 0.7 * rng.normal(size=len(who))
    truth = {"arm": np.sin(np.pi * t), "dose": 0.5 * bump(t, 0.4, 0.1)}
    truth = {name: size * own for name, own in truth.items()}
    y = (
        np.outer(truth["arm"], arm)
        + np.outer(truth["dose"], dose)
        + wander(rng, t, subjects)[:, who]
    )
    y += 0.6 * wander(rng, t, len(who)) + 0.4 * rng.normal(size=y.shape)
    return Study(labelled(t, y, arm=arm, dose=dose, ID=who), {}, "~ arm + dose + re(ID)", {}, truth)


def concurrent(rng, n=60, p=60, size=1):
    """A covariate that is a curve, and quicker than the errors."""
    t = np.linspace(0, 1, p)
    x = 0.5 * wander(rng, t, n) + 0.4 * bump(t[:, None], np.linspace(0, 1, 25), 0.03) @ rng.normal(
        size=(25, n)
    )
    y = (
        size * np.cos(2 * np.pi * t)[:, None] * x
        + wander(rng, t, n)
        + 0.3 * rng.normal(size=(p, n))
    )
    return Study(
        labelled(t, y), {"z": labelled(t, x)}, "~ z", {}, {"z": size * np.cos(2 * np.pi * t)}
    )


def nonlinear(rng, n=150, p=40, size=1):
    """Age acts in a curve. The truth of "s(age)" is t x AGES, less its mean over the cases."""
    t, arm = np.linspace(0, 1, p), np.arange(n) % 2
    age = rng.permutation(np.linspace(20, 80, n))

    def effect(a):
        return 1.5 * bump(t[:, None], 0.2 + a / 150, 0.2) * np.sin(a / 15)

    truth = {
        "arm": 0.8 * np.sin(np.pi * t),
        "s(age)": effect(AGES) - effect(age).mean(1, keepdims=True),
    }
    truth = {name: size * own for name, own in truth.items()}
    y = (
        size * effect(age)
        + np.outer(truth["arm"], arm)
        + wander(rng, t, n)
        + 0.4 * rng.normal(size=(p, n))
    )
    return Study(labelled(t, y, arm=arm, age=age), {}, "~ arm + s(age)", {}, truth)


def binary(rng, subjects=60, days=3, p=96, size=1):
    """Active or not, at each time of day. The truth is of the population's log odds."""
    t, who = np.linspace(0, 1, p), np.repeat(np.arange(subjects), days)
    arm, x = who % 2, rng.normal(size=subjects)[who]
    truth = {"arm": 0.9 * bump(t, 0.35, 0.1), "x": -0.4 * np.sin(np.pi * t)}
    truth = {name: size * own for name, own in truth.items()}
    odds = (
        (2 * np.sin(np.pi * t) ** 2 - 1.5)[:, None]
        + np.outer(truth["arm"], arm)
        + np.outer(truth["x"], x)
    )
    spread = np.sqrt(np.mean(wander(np.random.default_rng(0), t, 20000) ** 2, 1, keepdims=True))
    hidden = (0.5 * wander(rng, t, subjects)[:, who] + 0.4 * wander(rng, t, len(who))) / spread
    hidden += np.sqrt(1 - 0.41) * rng.normal(size=odds.shape)
    y = (stats.norm.cdf(hidden) < special.expit(odds)).astype(float)
    return Study(
        labelled(t, y, arm=arm, x=x, ID=who),
        {},
        "~ arm + x + (1|ID)",
        {"family": "binomial"},
        truth,
    )


def counts(rng, n=80, p=48, size=1):
    """Overdispersed counts, a third of them 0."""
    t, arm, x = np.linspace(0, 1, p), np.arange(n) % 2, rng.normal(size=n)
    truth = {"arm": 0.7 * bump(t, 0.7, 0.1), "x": 0.3 * np.cos(np.pi * t)}
    truth = {name: size * own for name, own in truth.items()}
    rate = np.exp(
        np.sin(2 * np.pi * t)[:, None]
        + np.outer(truth["arm"], arm)
        + np.outer(truth["x"], x)
        + 0.5 * wander(rng, t, n)
    )
    y = rng.poisson(rate * rng.gamma(4, 0.25, rate.shape)).astype(float)
    return Study(labelled(t, y, arm=arm, x=x), {}, "~ arm + x", {"family": "poisson"}, truth)


def _two_groups(t, errors, size, shape=None, arm=None, formula="~ arm", options=None, **more):
    arm = np.arange(errors.shape[1]) % 2 if arm is None else arm
    truth = size * (bump(t, 0.5, 0.15) if shape is None else shape)
    y = labelled(t, np.sin(5 * t)[:, None] + np.outer(truth, arm) + errors, arm=arm, **more)
    return Study(y, {}, formula, options or {}, {"arm": truth})


def unequal(rng, size=1):
    """Ten patients with three times the standard deviation of fifty controls."""
    t, arm = np.linspace(0, 1, 40), 1 * (np.arange(60) < 10)
    errors = (wander(rng, t, 60) + 0.3 * rng.normal(size=(40, 60))) * (1 + 2 * arm)
    return _two_groups(t, errors, 2 * size, arm=arm)


def small(rng, size=1):
    """Six curves in each arm, on uneven points."""
    t = np.linspace(0, 1, 30) ** 2
    return _two_groups(t, wander(rng, t, 12) + 0.3 * rng.normal(size=(30, 12)), size)


def spike(rng, size=1):
    """An effect that is 2% of the range wide."""
    t = np.linspace(0, 1, 300)
    errors = wander(rng, t, 80) + 0.3 * rng.normal(size=(300, 80))
    return _two_groups(t, errors, size, bump(t, 0.3, 0.01))


def rough(rng, size=1):
    """Three rough patterns that all curves share, and a covariate that is a curve."""
    study = concurrent(rng, 100, size=size)
    return study._replace(y=study.y + 0.6 * rng.normal(size=(60, 3)) @ rng.normal(size=(3, 100)))


def red(rng, size=1):
    """Noise with a correlation of 0.8 between neighbouring points, and heavy tails."""
    t, noise = np.linspace(0, 1, 120), rng.standard_t(4, (120, 60))
    errors = 0.5 * wander(rng, t, 60) + 0.3 * signal.lfilter([1], [1, -0.8], noise, axis=0)
    return _two_groups(t, errors, size)


def slopes(rng, size=1):
    """Eight visits, straight random growth, and 40% who leave after low readings."""
    t, n = np.array([0, 1, 2, 4, 8, 12, 18, 24]) / 24, 200
    errors = np.c_[np.ones(8), 2 * t] @ rng.normal(size=(2, n)) + 0.3 * rng.normal(size=(8, n))
    study = _two_groups(t, errors, size, -t)
    leaves = rng.random((8, n)) < 0.3 * special.expit(-3 * (study.y.values + 0.5))
    study.y.values[1:][np.cumsum(leaves, 0)[:-1] > 0] = np.nan
    return study


def series(rng, size=1):
    """120 days with a correlation of 0.6, the second arm in stretches of ten."""
    t = np.linspace(0, 1, 40)
    errors = 0.8 * signal.lfilter([1], [1, -0.6], wander(rng, t, 140))[:, 20:]
    errors += 0.3 * rng.normal(size=errors.shape)
    return _two_groups(t, errors, size, arm=np.arange(120) // 10 % 2, options={"serial": True})


def weekends(rng, size=1):
    """140 days with a correlation of 0.5, and three times the standard deviation at weekends."""
    t, arm = np.linspace(0, 1, 40), 1 * (np.arange(140) % 7 > 4)
    errors = 0.8 * signal.lfilter([1], [1, -0.5], wander(rng, t, 160))[:, 20:]
    errors = (errors + 0.3 * rng.normal(size=errors.shape)) * (1 + 2 * arm)
    return _two_groups(t, errors, size, arm=arm, options={"serial": True})


def patients(rng, size=1):
    """Four curves from each of 8 patients, who vary three times as much as 32 controls."""
    t, who = np.linspace(0, 1, 40), np.arange(160) // 4
    errors = wander(rng, t, 40)[:, who] + 0.5 * wander(rng, t, 160)
    errors = (errors + 0.3 * rng.normal(size=errors.shape)) * np.where(who < 8, 3, 1)
    return _two_groups(t, errors, 2 * size, arm=1 * (who < 8), formula="~ arm + (1|ID)", ID=who)


def survey(rng, size=1):
    """Forty areas of ten people. Those with high curves in one arm are sampled more often."""
    t, area = np.linspace(0, 1, 30), np.arange(400) // 10
    level = rng.normal(0.7 * (area % 2), 1)
    weights = np.exp(-0.7 * (area % 2) * (level - 0.35))
    errors = level + 0.4 * wander(rng, t, 40)[:, area] + 0.4 * rng.normal(size=(30, 400))
    options = {"sampling_weights": "w", "cluster": "area"}
    return _two_groups(t, errors, size, arm=area % 2, options=options, w=weights, area=area)


def surface(rng, n=100, size=1):
    """A whole curve acts on each point, beside an arm."""
    t = np.linspace(0, 1, 40)
    z = rng.normal(size=n) + rng.normal(size=(40, n)).cumsum(axis=0) / 3
    beta = size * 3 * np.outer(np.sin(2 * np.pi * t), np.cos(np.pi * t)) * bump(t, 0.4, 0.4)
    effect = np.trapezoid(beta[:, :, None] * z[:, None], t, axis=0)
    errors = effect + 0.5 * wander(rng, t, n) + 0.3 * rng.normal(size=(40, n))
    study = _two_groups(t, errors, size, formula="~ arm + ff(z)")
    return study._replace(curves={"z": labelled(t, z)}, truth=study.truth | {"ff(z)": beta})


STUDIES = {
    f.__name__: f for f in (dense, sparse, dropout, visits, concurrent, nonlinear, binary, counts)
}
OTHERS = {
    f.__name__: f
    for f in (
        unequal,
        patients,
        small,
        spike,
        rough,
        red,
        slopes,
        series,
        weekends,
        survey,
        surface,
    )
}
