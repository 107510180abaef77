"""Long runs show a progress bar and come back to Python for Ctrl-C."""

import os
import signal
import subprocess
import sys
import time

import pytest

from cogfrag_lib._support import running

ENDLESS = [
    "cf.simulate(cf.niwa(), 1e6)",
    "cf.simulate(cf.niwa(), 1e6, method=cf.Binned())",
    "cf.simulate(cf.niwa(sigma=1), 1e6, method=cf.Binned())",
    "cf.simulate(cf.niwa(), 1e6, replicas=5)",
    "cf.simulate(cf.niwa(sigma=5), 1, method=cf.Binned(dt=1e-15))",
    "cf.site_model(10**4, 10**5, 0.01, 10**9)",
    "cf.occupation(cf.niwa(), 1e6, bins=[0, 1])",
    "cf.simulate_sde(cf.logistic_sde(), 1e7, 100)",
    "cf.simulate_sde(cf.logistic_sde(), 1e7, 100, method=cf.LatticeWalk())",
    "cf.marcus_lushnikov(cf.niwa(), 1e6, [1.0] * 1000)",
]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("call", ENDLESS)
def test_a_bar_appears_and_ctrl_c_stops_the_run(call):
    environment = {key: value for key, value in os.environ.items() if key != "TQDM_DISABLE"}
    # A shell's background jobs inherit an ignored SIGINT.
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import sys; sys.stderr.isatty = lambda: True\n"
        f"import cogfrag_lib as cf; {call}"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, env=environment
    ) as child:
        try:
            shown = b""
            while shown.count(b"%|") < 2 and (more := child.stderr.read1()):
                shown += more
            assert b"%|" in shown
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


@pytest.mark.parametrize("terminal", [True, False])
def test_no_bar_goes_to_a_log(terminal, capsys, monkeypatch):
    monkeypatch.setattr(running, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with running.progress(1, "working") as report:
        report(1)
    assert ("working" in capsys.readouterr().err) == terminal


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_at_any_moment_is_a_keyboard_interrupt_and_never_a_crash():
    # The signals come from outside, since a thread could only send them while a kernel runs.
    script = """
import signal, numpy as np, cogfrag_lib as cf
signal.signal(signal.SIGINT, signal.default_int_handler)
def run(t):  # many short calls to the kernel
    cf.marcus_lushnikov(cf.niwa(), t, np.ones(20), save_at=np.linspace(0, t, int(t)))
run(2)
for _ in range(100):
    try:
        print(flush=True)
        run(100_000)
    except KeyboardInterrupt:
        pass
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        for _ in child.stdout:
            time.sleep(0.03)
            child.send_signal(signal.SIGINT)
    assert child.returncode == 0
