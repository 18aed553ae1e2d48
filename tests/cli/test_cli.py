import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from tests.helpers.support import columns, command, feedback, lag, series, wired


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    diagram = series(bl.Step(), lag("tau", "K"), parameters={"K": 1, "tau": 1}, stop=5, dt=0.5)
    diagram.figures = {"../step": {"axes": [{"signals": ["y"]}]}}
    diagram.save("lag.json")


def numbers(text):
    """The first number on each line, by the words before it."""
    return {name: float(value) for name, value in re.findall(r"^(\S+(?: \S+)*)  +(-?[\d.]+)", text, re.MULTILINE)}


def test_run_prints_the_papers_integrals_and_plots():
    status, out, _ = command("run", "imc_shell_tube/fig1_imc_pid_ff", "--plot", "fig.png")
    assert (status, numbers(out)["IAE"], numbers(out)["ISE"]) == (0, 9.265, 0.8651)
    assert os.path.getsize("fig.png") > 10_000


def test_standard_output_holds_the_csv_alone():
    table = columns(
        command("run", "lag.json", "--set", "K=2*3", "--set", "b1.den=[2, 1]", "--stop", 2, "--csv", "-").out
    )
    assert_allclose(table["y"], 6 * -np.expm1(-np.arange(5) / 4), atol=1e-5)


def test_a_failed_run_still_writes_what_it_has():
    status, _, err = command("run", "lag.json", "--set", "tau=-0.002", "--csv", "run.csv")
    assert (status, "'b1' grows without bound" in err) == (1, True)
    assert columns(Path("run.csv"))["y"][1] == pytest.approx(-np.exp(250), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run nothing.json", "no such file"),
        ("run .", "not a file"),
        ("run lag.json --set Kk=2", "Did you mean 'K'"),
        ("run lag.json --set K", "NAME=VALUE"),
        ("run lag.json --set K=nan", "nan"),
        ("run lag.json --scenario fast", "no scenario"),
        ("run lag.json --stop -1", "positive"),
        ("run lag.json --dt nan", "finite"),
        ("run lag.json --solver ode45", "rk45"),
        ("run lag.json --plot fig.doc", ".png"),
        ("run lag.json --csv nowhere/run.csv", "folder"),
        ("margins lag.json --at b1", "no loop"),
        ("sweep lag.json --vary K=1:2", "COUNT"),
        ("sweep lag.json --vary K=1:2:99999999999", "COUNT"),
        ("tune lag.json --minimize cost --vary K=0:1", "'cost'"),
        ("fit lag.json none.csv --signal y=1 --vary K=0:9", "none.csv"),
        ("reproduce imc -o out", "imc_shell_tube"),
        ("reproduce -o lag.json", "folder"),
        ("blocks PDI", "PID"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(arguments, words):
    status, out, err = command(*arguments.split())
    assert (status, out, words in err) == (2, "", True), err


def test_margins():
    feedback(bl.Gain(0.25), bl.Integrator(), bl.Delay(2)).save("loop.json")
    found = numbers(command("margins", "loop.json", "--at", "c", "--plot", "margins.svg").out)
    assert (found["gain margin"], found["delay margin"]) == (3.142, 4.283)


def test_sweep():
    table = columns(
        command(*["sweep", "lag.json", "--vary", "K=1:2:3", "--vary", "tau=1,2", "--keep", "final", "--csv", "-"]).out
    )
    assert_allclose(table["y"], np.outer([1, 1.5, 2], -np.expm1([-5, -2.5])).ravel(), atol=1e-5)
    assert (
        "50 cases, 0 failed"
        in command(*["sweep", "lag.json", "--vary", "K=1:2", "--samples", "50", "--plot", "sweep.png"]).out
    )


def test_tune_and_fit():
    status, out, err = command(*["tune", "lag.json", "--minimize", "y", "--vary", "tau=1:5"])
    assert (status, numbers(out)["tau"], "Warning: 'tau' ended at a bound" in err) == (0, 5, True)
    t = np.linspace(0, 9, 30)
    np.savetxt("test.txt", np.column_stack([t, 3 * -np.expm1(-t / 2)]))
    found = numbers(
        command(
            *[
                "fit",
                "lag.json",
                "test.txt",
                "--signal",
                "y=1",
                "--vary",
                "K=0:",
                "--vary",
                "tau=0.1:9",
                "--plot",
                "fit.png",
            ]
        ).out
    )
    assert (found["K"], found["tau"]) == pytest.approx((3, 2))


def test_fit_takes_several_logs_and_validates():
    blocks = {"u": bl.Inport(), "y": bl.Expression("K * u + bias", ["u"])}
    wired(blocks, "u y", parameters={"K": 1, "bias": 0}).save("sensor.json")
    t = np.arange(10)
    for name, bias in {"a": 1, "b": -2, "c": 0}.items():
        np.savetxt(f"{name}.txt", np.column_stack([t, t % 3, 4 * (t % 3) + bias]))
    options = "--input u=1 --signal y=2 --vary K=0:9 --each bias --sigma y=0.1 --validate c.txt"
    found = numbers(command("fit", "sensor.json", "a.txt", "b.txt", *options.split()).out)
    wanted = {"K": 4, "bias in a.txt": 1, "bias in b.txt": -2, "fit of y in c.txt": 100}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted)


def test_figures_stay_in_their_folder():
    assert command("figures", "lag.json", "-o", "out").status == 0
    assert sorted(os.listdir("out")) == ["___step.csv", "___step.png"]


def test_an_installed_package_offers_its_blocks(tmp_path, monkeypatch):
    code = "import blockloop as bl\nclass Seven(bl.Block):\n    def equations(self):\n        return 7\n"
    (tmp_path / "offered_blocks.py").write_text(code)
    (info := tmp_path / "offered_blocks-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: offered-blocks\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[blockloop.blocks]\nSeven = offered_blocks:Seven\n")
    monkeypatch.syspath_prepend(tmp_path)
    Path("seven.json").write_text('{"blocks": {"y": {"type": "Seven"}}}')
    assert numbers(command("run", "seven.json", "--stop", 1).out)["y"] == 7


def test_the_lists_hold_every_block_and_stored_diagram():
    listed = command("blocks").out.split()
    kinds = [kind for kind in map(vars(bl).get, bl.__all__) if isinstance(kind, type) and issubclass(kind, bl.Block)]
    assert {kind.__name__ for kind in kinds} - set(listed) == {"Block"}
    assert "plate_bbac/bbac" in command("list").out


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_run_shows_its_progress_and_stops_on_ctrl_c():
    import pty
    import termios

    series(bl.Noise(1e-9), lag(1), stop=1).save("long.json")
    ours, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    arguments = [sys.executable, "-m", "blockloop", "run", "long.json"]
    with subprocess.Popen(
        arguments, stderr=terminal, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        os.close(terminal)
        shown = b""
        while b"Simulating" not in shown:
            shown += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    os.close(ours)


def test_the_version_is_that_of_the_package():
    assert command("--version").out == f"blockloop, version {bl.__version__}\n"
