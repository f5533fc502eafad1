"""Fingerprints on the command line."""

from pathlib import Path

import pytest

from sparsense import Fingerprint, compare
from tests.compare.files import KEY, counts, keys, write

pytestmark = pytest.mark.usefixtures("small_files")


def test_hashed_keys_are_named_from_data_or_a_list(run, ask, store):
    old, new = store("old", *KEY), store("new", *KEY)
    expected = keys(ask("old.csv", "new.csv", *KEY))
    write(**{"list.txt": "customer-4\nother\n"})
    for sides in (
        (old, "new.csv"),
        (old, new, "--names", "old.csv"),
        (old, new, "--names", "list.txt"),
    ):
        assert keys(ask(*sides)) == expected
    rows = ask(old, new)["rows"]
    assert [(row["key"][0][0], row["columns"]) for row in rows if not row["named"]] == [("#", None)]
    assert "--names" in run("compare", old, new).stderr


def test_too_many_differences_name_a_k_that_works(run, ask, store):
    write(a="id,v\n" + "".join(f"{n},a\n" for n in range(3000)))
    write(b="id,v\n" + "".join(f"{n},{'ab'[n % 3 == 0]}\n" for n in range(3000)))
    short = ask(store("a", *KEY, "-k", 100), "b.csv")
    assert (short["exact"], short["rows"]) == (False, [])
    assert 500 < short["estimate"] < 2000
    done = run("compare", "a.spf", "b.csv", "--exit-code")
    assert (done.returncode, f"-k {short['needed_k']}" in done.stdout) == (1, True)
    assert counts(ask(store("a", *KEY, "-k", short["needed_k"]), "b.csv")) == (0, 0, 1000)
    with pytest.warns(UserWarning, match="too many"):
        result = compare(Fingerprint("a.csv", "id", k=100), "b.csv")
    assert (result.equal, result.needed_k) == (False, short["needed_k"])


@pytest.mark.parametrize(
    ("made", "given", "complaint"),
    [
        ([], ["town.csv"], "hashed the column 'city', which town.csv lacks"),
        ([], ["new.csv", "--key", "city"], "--key id, which conflicts with --key city"),
        ([], ["new.csv", "--ignore", "city"], "so --ignore cannot"),
        ([], ["new.csv", "--as-text", "city"], "no --as-text"),
        ([], ["new.csv", "--where", "price>1"], "no --where"),
        ([], ["new.csv", "--decimal", "comma"], "--decimal comma"),
        (
            ["--round", "1"],
            ["new.csv", "--round", "0"],
            "--round 1, which conflicts with --round 0",
        ),
        (["-k", "5"], ["new.spf"], "-k 5, and new.spf with -k 1000"),
        (["--round", "0"], ["new.spf"], "--round 0, and new.spf with no --round"),
        (["--ignore", "city"], ["new.spf"], "new.spf hashed the column 'city'"),
    ],
)
def test_misfits_are_refused_by_name(run, store, made, given, complaint):
    store("new", *KEY)
    done = run("compare", store("old", *KEY, *made), *given)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr


def test_the_layout_is_lent_but_not_forced(ask, store):
    write(a="a title\n1;x\n2;y\n", b="a title\n1;x\n2;z\n", c="1,x\n2,z\n")
    stored = store("a", "--key", 1, "--skip-lines", 1, "--no-header", "--delimiter", ";")
    assert keys(ask(stored, "b.csv")) == keys(ask(stored, "c.csv")) == {("changed", "2")}


def test_shards_add_up(run, ask, store):
    write(
        a="id,city,price\n1,Oslo,1.5\n", b="price,city,id\n2,Rome,2\n3,Riga,3\n4,Kyiv,customer-4\n"
    )
    assert run("merge", store("a", *KEY), store("b", *KEY), "-o", "sum.spf").returncode == 0
    assert Path("sum.spf").read_bytes() == Path(store("old", *KEY)).read_bytes()
    assert counts(ask("[ab].spf", "old.csv")) == counts(ask("[ab].csv", "old.csv")) == (0, 0, 0)
    assert "city, price" in run("info", "sum.spf").stdout


def test_dask_makes_the_same_fingerprint(run, store):
    distributed = pytest.importorskip("distributed")
    write(a="id,city,price\n1,Oslo,1.5\n", b="", c="id,city,price\n2,Rome,2\n")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        done = run(
            "fingerprint", "?.csv", *KEY, "--scheduler", cluster.scheduler_address, "-o", "d.spf"
        )
    assert done.returncode == 0, done.stderr
    run("fingerprint", "?.csv", *KEY, "-o", "here.spf")
    assert Path("d.spf").read_bytes() == Path("here.spf").read_bytes()
