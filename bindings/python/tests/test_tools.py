"""The bundled problems, the plots, the command line and the package itself."""

import importlib.resources
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from stiffrk import Verdict, plot, solve_ivp
from stiffrk.__main__ import main
from stiffrk.problems import Problem, names

matplotlib.use("agg")
ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("name", ["hires", "transamp", "pendulum2", "medakzo", "fem-24", "backward"])
def test_problems_reach_their_references(name):
    problem = Problem(name)
    assert problem.correct_digits(problem.solve("radau5", 1e-8).y_last) > 4
    assert problem.correct_digits(problem.y0) < 2


def test_a_large_problem_is_sparse_and_outlives_its_object():
    problem = Problem("bruss2d-5000")
    fun, y0, options = problem.fun, problem.y0, problem.options
    del problem
    assert "jac_sparsity" in options
    assert solve_ivp(fun, (0, 1e-3), y0, **options).success


def test_the_step_plot_shows_every_attempt():
    result = Problem("vdpol-figure").solve("radau5", 1e-4, record_steps=True)
    _, sizes, iterations = plot.steps(result, [0]).axes
    assert sum(len(line.get_xdata()) for line in sizes.lines) == result.nsteps
    accepted = result.steps[result.steps["verdict"] == Verdict.ACCEPTED]
    assert_array_equal(iterations.lines[0].get_ydata(), accepted["newton_iterations"])
    with pytest.raises(ValueError, match="record_steps"):
        plot.steps(Problem("hires").solve())


def test_the_solution_plot_picks_its_time_axis():
    for name, scale in (("rober", "log"), ("orego", "linear")):
        (ax,) = plot.solution(Problem(name).solve(dense_output=True)).axes
        assert (len(ax.lines), ax.get_xscale()) == (3, scale)


def test_work_rises_with_precision():
    (ax,) = plot.work_precision("hires", ["radau5", "sdirk4"], [1e-3, 1e-9], work="nfev").axes
    assert len(ax.lines) == 2
    assert all((np.diff(line.get_xydata(), axis=0) > 0).all() for line in ax.lines)


def test_the_command_lists_the_problems(capsys):
    assert main([]) == 0
    assert tuple(line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]) == names()


def test_the_command_solves_and_writes(capsys, tmp_path):
    files = {option: tmp_path / f"{option}.png" for option in ("plot", "plot-steps", "work-precision")}
    outputs = [f"--{option}={path}" for option, path in files.items()]
    assert (
        main(["rober", "-m", "RADAU5", "--tol", "1e-8", "--points=5", f"--csv={tmp_path}/y.csv", *outputs])
        == 0
    )
    expected = Problem("rober").solve("radau5", 1e-8)
    text = capsys.readouterr().out
    assert float(re.search(r"correct digits +([\d.]+)", text)[1]) > 5
    assert re.search(rf"^steps +{expected.nsteps}$", text, re.MULTILINE)
    table = np.loadtxt(tmp_path / "y.csv", delimiter=",", skiprows=1)
    assert table.shape == (5, 4)
    assert_array_equal(table[-1, 1:], expected.y_last)
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in files.values())


def test_the_command_reports_trouble(capsys):
    assert main(["blow-up"]) == 1
    assert "failure" in capsys.readouterr().out
    for arguments, text in (
        (["hire"], "'hires'"),
        (["hires", "-m", "sdirk"], "'sdirk4'"),
        (["bruss1d-7"], "7"),
    ):
        with pytest.raises(SystemExit, match="2"):
            main(arguments)
        assert text in capsys.readouterr().err


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env={**os.environ, **environment})


def test_the_package_needs_numpy_alone():
    run = run_python(
        "import runpy, sys; sys.modules.update(scipy=None, matplotlib=None, tqdm=None); import stiffrk\n"
        "print(stiffrk.problems.Problem('transamp').solve(progress=True).success); stiffrk.Radau5"
    )
    assert run.stdout == "True\n"
    assert "pip install 'stiffrk[scipy]'" in run.stderr
    assert importlib.resources.files("stiffrk").joinpath("py.typed").is_file()


def test_a_library_that_does_not_load_is_explained(tmp_path):
    (tmp_path / "libstiffrk.so").touch()
    assert "apt-get install" in run_python("import stiffrk", STIFFRK_BUILD_DIR=str(tmp_path)).stderr


def test_the_example(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["van_der_pol.py"])
    result = runpy.run_path(str(ROOT / "examples/van_der_pol.py"))["result"]
    assert Problem("vdpol").correct_digits(result.y[:, -1]) > 4
    assert len(result.t_events[0]) == 2


def test_the_tutorial(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text, names = (ROOT / "docs/tutorial.md").read_text(), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert names["fit"].success
    assert {path.name for path in tmp_path.iterdir()} == set(re.findall(r"images/(tutorial.*png)", text))


def test_the_page_on_fitting(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/fitting.md").read_text(), re.DOTALL):
        exec(block, names)
    assert (abs(np.log(names["rates"] / names["true_rates"])) < 3 * names["spreads"]).all()
    assert names["spreads"].max() < 0.3 and (tmp_path / "fitting.png").exists()


def test_the_fit(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "argv", ["fit_rates.py", str(tmp_path / "fit.png")])
    names = runpy.run_path(str(ROOT / "examples/fit_rates.py"))
    assert (abs(names["rates"] / names["TRUE_RATES"] - 1) < 3 * names["spreads"]).all()
    assert names["spreads"].max() < 0.05 < (tmp_path / "fit.png").stat().st_size


def test_the_example_of_a_custom_solver(capsys):
    runpy.run_path(str(ROOT / "examples/superlu.py"), run_name="__main__")
    assert re.findall(r"(\w+): peak (\S+)", capsys.readouterr().out) == [
        ("custom", "0.5566"),
        ("gmres", "0.5566"),
    ]
