"""A call leaves the user's process as it found it."""

import io
import sys
import threading

import pytest
from dask.callbacks import Callback

import fdfactor as fdf
from fdfactor._support import progress

Y = fdf.simulate(n=20, p=31, rng=0).y


def test_bars_start_no_thread(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    fdf.smooth_basis_factor(Y, progress=True)
    assert "Fitting factors" in capsys.readouterr().err


def test_dask_keeps_the_users_callbacks_and_gets_no_others(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0)
    registered = []
    with Callback(pretask=lambda *_: registered.append(len(Callback.active))):
        fdf.smooth_basis(Y.chunk({Y.dims[1]: 5}), progress=True)
    assert "Reading chunks" in capsys.readouterr().err
    assert max(registered) == 1


@pytest.mark.parametrize("kind", ["closed", "logger", "absent"])
def test_any_stderr_will_do(monkeypatch, kind):
    (closed := io.StringIO()).close()
    logger = type("Logger", (), {"write": lambda *_: pytest.fail("a bar was drawn")})()
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys, "stderr", {"closed": closed, "logger": logger, "absent": None}[kind])
    assert len(fdf.smooth_basis_factor(Y).fd) == 20
    assert fdf.read_csv(io.StringIO("day,a,b\n1,5,7\n2,1,9\n")).shape == (2, 2)
