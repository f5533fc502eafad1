import json

import pytest

from sparsense import Sketch
from sparsense.schemes.registry import SCHEMES, as_scheme


def test_the_sizes_are_those_of_real_sketches(run):
    entries = json.loads(run("plan", "-k", 2, "--n", 500, "--format", "json").stdout)
    assert {entry["scheme"] for entry in entries} == set(SCHEMES)
    for entry in entries:
        scheme = type(as_scheme(entry["scheme"]))(**entry["options"])
        assert entry["counters"] == len(Sketch(2, n=500, scheme=scheme).measurements)


def test_the_table_says_what_does_not_fit(run):
    lines = [" ".join(line.split()) for line in run("plan").stdout.splitlines()]
    assert "primes 379,400,320 too large k-sparse all signals" in lines
    assert "iwen estimate-all - n too large l2/l1 measured" in lines
    assert "iwen 290,665 2.2 MiB l2/l1 measured" in lines


@pytest.mark.parametrize("k", [1, 2**32 - 1])
@pytest.mark.parametrize("n", [1, 4096, 2**64])
def test_any_size_can_be_planned(run, k, n):
    done = run("plan", "-k", k, "--n", n)
    assert (done.returncode, done.stdout.count("\nprimes ")) == (0, 3)


@pytest.mark.parametrize("flags", [("-k", 0), ("--n", 2**64 + 1)])
def test_impossible_sizes(run, flags):
    assert run("plan", *flags).returncode == 2
