"""The public names, parameters and options of each release are still there."""

import enum
import inspect
import runpy
from pathlib import Path

import pytest
import stiffrk

FOLDER = Path(__file__).parents[3] / "tests/compatibility"
RELEASES = {path.parent.name: path.read_text() for path in FOLDER.glob("releases/*/python.txt")}
faults = runpy.run_path(str(FOLDER / "python_interface.py"))["faults"]


@pytest.mark.parametrize("version", sorted(RELEASES))
def test_a_release_is_served(version):
    assert faults(RELEASES[version]) == []


def test_lost_names_and_values_are_seen(monkeypatch):
    monkeypatch.delattr(stiffrk.DenseSolution, "derivative")
    codes = {member.name: member.value for member in stiffrk.Status} | {"SINGULAR": 80}
    monkeypatch.setattr(stiffrk, "Status", enum.IntEnum("Status", codes))
    assert faults(RELEASES["1.0.0"]) == ["stiffrk.DenseSolution.derivative", "stiffrk.Status.SINGULAR"]


def test_a_lost_option_and_a_lost_field_are_seen(monkeypatch):
    solve = stiffrk.solve_ivp

    def changed(*arguments, **options):
        result = solve(*arguments, **{name.replace("tstops", "old_stops"): options[name] for name in options})
        del result["nlu"]
        return result

    changed.__signature__ = inspect.signature(solve)
    monkeypatch.setattr(stiffrk, "solve_ivp", changed)
    assert faults(RELEASES["1.0.0"]) == ["solve_ivp(tstops=)", "stiffrk.solve_ivp().nlu"]


@pytest.mark.parametrize(
    ("steps", "breaks"),
    [
        (lambda result, components=None, new=0, *, log_time=None, newer=0: None, False),
        (lambda run, components=None, *, log_time=None: None, True),
        (lambda result, new=0, components=None, *, log_time=None: None, True),
        (lambda result, *, components=None, log_time=None: None, True),
        (lambda result, components=None, *, log_time=True: None, True),
        (lambda result, components=None, *, log_time=None, new: None, True),
    ],
)
def test_changed_parameters_are_seen(monkeypatch, steps, breaks):
    monkeypatch.setattr(stiffrk.plot, "steps", steps)
    assert faults(RELEASES["1.0.0"]) == ["stiffrk.plot.steps"] * breaks
