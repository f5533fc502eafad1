"""Updates at the edges of a process's life: at exit, after the main thread, and across a fork."""

import os
import subprocess
import sys

import pytest

START = """
import atexit, os, signal, threading, time, warnings
import numpy as np
from sparsense import Sketch

warnings.simplefilter("ignore", DeprecationWarning)  # About forking with threads.
sketch, keys = Sketch(10), np.arange(600_000) % 3

def update():
    sketch.update(keys, threads=2)
    print(sketch.recover().to_dict()[0], flush=True)
"""


def output_of(script):
    command = [sys.executable, "-c", START + script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert not done.stderr
    return done.stdout.split()


def test_a_large_update_works_after_the_main_thread_and_at_exit():
    script = """
atexit.register(update)
threading.Thread(target=lambda: (threading.main_thread().join(), update())).start()
"""
    assert output_of(script) == ["200000.0", "400000.0"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_an_update_gets_a_whole_sketch():
    script = """
from sparsense.sketches.linear import locked_state

def fork():
    if not os.fork():
        signal.alarm(60)
        update()
        os._exit(0)
    os.wait()

def slow_update():
    with locked_state(sketch) as state:
        state.counters[:5] += 1
        inside.set()
        time.sleep(0.2)
        state.counters[:5] -= 1
        state.counters *= 2

update()
inside = threading.Event()
threading.Thread(target=slow_update).start()
inside.wait()
fork()
with locked_state(sketch):  # As a signal handler might, in the thread that holds the lock.
    child = os.fork()
if not child:
    update()
    os._exit(0)
os.wait()
update()
"""
    assert output_of(script) == ["200000.0", "600000.0", "600000.0", "600000.0"]
