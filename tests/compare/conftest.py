import json

import pytest

from tests.compare.files import FILES, write


@pytest.fixture
def small_files(run):
    write(**FILES)


@pytest.fixture
def ask(run):
    def answer(*args):
        done = run("compare", *args, "--format", "json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return answer


@pytest.fixture
def store(run):
    def fingerprint(name, *flags):
        done = run("fingerprint", f"{name}.csv", *flags, "-o", f"{name}.spf")
        assert done.returncode == 0, done.stderr
        return f"{name}.spf"

    return fingerprint
