"""A call leaves the user's process as it found it."""

import io
import sys
import threading
from functools import cached_property

import pytest
from dask.callbacks import Callback

import fdfactor as fdf
from fdfactor._support import progress
from fdfactor._support.reported import Reported
from tests.support import close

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


def test_a_results_methods_and_properties_may_show_bars():
    def shown(self):
        return progress._display.get() is not None

    members = {"method": shown, "plain": property(shown), "kept": cached_property(shown)}
    result = type("Result", (Reported,), members | {"_private": shown})()
    assert [result.method(), result.plain, result.kept, result._private()] == [1, 1, 1, 0]


def test_a_users_subclass_keeps_its_constructor():
    class Named(fdf.FData):
        pass

    close(Named([1.0, 2.0], fdf.create_monomial_basis((0, 1), 2))(0.5), 2)
