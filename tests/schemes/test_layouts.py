"""Stored designs never change, match their specification, and survive any stored geometry."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from sparsense import EnergySketch, QuantileSketch, Sketch
from sparsense.errors import InputError, LimitError
from sparsense.schemes import Chaining, CormodeMuthukrishnan, Iwen, Primes
from sparsense.schemes._sieve import prime_total, primes_from
from sparsense.schemes.catalogue import plans
from sparsense.schemes.design import Layout
from sparsense.schemes.sizing import fraction
from sparsense.sketches.linear import shape_of
from sparsense.sketches.opening import open_any
from sparsense.sketches.quantiles.energy_layout import EnergyLayout
from sparsense.sketches.quantiles.quantile_layout import QuantileLayout
from sparsense.sketches.sketch_file import Shape
from tests.schemes import reference
from tests.schemes.cases import ANY_N, PAPERS, label

GOLDEN = Path(__file__).parent.parent / "golden" / "schemes"
N = 3000
MAKERS = {label(s): lambda s=s: Sketch(1, n=N, scheme=s, seed=7) for s in PAPERS} | {
    "energy": lambda: EnergySketch(2**17, 0.5, seed=7),
    "quantile": lambda: QuantileSketch(N, 0.5),
}
every_layout = pytest.mark.parametrize("name", MAKERS)


def golden(name):
    sketch = MAKERS[name]()
    sketch.update(2718, 5)
    return sketch


def assert_matches_reference(sketch, word):
    layout = shape_of(sketch).layout
    sketch.update(word)
    assert sketch.measurements.tolist() == reference.column(layout.kind, layout.geometry(), word)


@every_layout
def test_golden_files_open_and_are_what_the_same_arguments_give(name):
    stored = open_any((GOLDEN / f"{name}.sps").read_bytes())
    assert stored == golden(name)
    if isinstance(stored, Sketch):
        assert stored.recover().to_dict() == {2718: 5}
    else:
        assert stored.quantile() == 2718


def test_every_kind_has_a_golden_file():
    kinds = {shape_of(open_any(path.read_bytes())).layout.kind for path in GOLDEN.glob("*.sps")}
    assert kinds == set(Layout.kinds) - {"peeling"}


@every_layout
def test_columns_follow_the_specification(name):
    assert_matches_reference(MAKERS[name](), N - 1)


@pytest.mark.parametrize("word", [2**64 - 1, 2**63 + 2**61 - 1, 0xDEADBEEFCAFEF00D])
def test_the_largest_words_follow_the_specification(word):
    for scheme in (
        CormodeMuthukrishnan(),
        Iwen(variant="rows"),
        CormodeMuthukrishnan(variant="explicit"),
        Primes(),
    ):
        assert_matches_reference(Sketch(1, keys="uint", scheme=scheme), word)


def test_sizes_are_pinned():
    assert [plan.counters for plan in plans(20, 2**20)[1:]] == [
        *(21_225, 1_262_648, 9345, 26_305, None, 175_268, 2_921_774),
        *(43_913, 10_920_065),
        *(18_705, 714_548, 33_825, 784_575, 13_505, 663_005, 2_231_336),
        *(565_868, 5_466_974, 182_993_790),
    ]
    layouts = [
        scheme._resolve(k, n, 0)
        for scheme in ANY_N[1:]
        for k in (1, 7, 100)
        for n in (2, 1000, 2**32, 2**64)
    ]
    for n in (1000, 2**32, 2**64):
        for eps in (fraction("eps", 0.25), fraction("eps", 0.1)):
            layouts += [EnergyLayout.sized(n, eps, 0), QuantileLayout.sized(n, eps)]
    text = json.dumps([layout.geometry() for layout in layouts if layout.size <= 2**27])
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "d9e33bbbce31d249"


def test_primes_are_sieved_exactly_and_estimated_closely():
    assert list(primes_from(0, 5)) == [2, 3, 5, 7, 11]
    assert list(primes_from(1328, 2)) == [1361, 1367]
    assert prime_total(2, 1000) == 3_682_913
    assert prime_total(50_000, 40_000) == pytest.approx(primes_from(50_000, 40_000).sum(), rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"k": 100, "scheme": "primes"}, r"379,400,320 counters \(2\.8 GiB\).*randomised scheme"),
        ({"k": 2**32 - 1, "scheme": "primes"}, "the limit is 1 GiB"),
        ({"k": 10**6, "scheme": Iwen(sizing="proven")}, "the limit is 1 GiB"),
        ({"k": 9, "scheme": Primes(variant="two-groupings", p=0.49)}, 'variant="compressible"'),
        ({"scheme": Iwen(variant="estimate-all")}, "readings.*smaller n"),
        ({"n": 4097, "scheme": CormodeMuthukrishnan(variant="las-vegas")}, 'variant="explicit"'),
        ({"k": 999, "n": 4096, "scheme": CormodeMuthukrishnan(variant="las-vegas")}, "1 GiB"),
    ],
)
def test_what_cannot_fit_is_refused_with_a_figure_and_a_way_out(arguments, complaint):
    with pytest.raises(LimitError, match=complaint):
        Sketch(**arguments)


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        (Chaining, {"sizing": "huge"}),
        (Iwen, {"variant": 2}),
        (Iwen, {"failure": 0}),
        (Iwen, {"eps": float("nan")}),
        (Primes, {"eps": "0.5"}),
        (CormodeMuthukrishnan, {"eps": True}),
        (CormodeMuthukrishnan, {"p": 0.5}),
    ],
)
def test_bad_options_are_named(scheme, options):
    with pytest.raises(InputError, match=f"^{next(iter(options))} "):
        scheme(**options)


def strange_values(value):
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [-1, 0, 1, 2, 65, 2**40, 2**64, 10**400]
    if isinstance(value, list):
        return [[], [0] * len(value), [1] * len(value), [10**400] * len(value), value * 40]
    return ["", "none", "devore", "bernoulli"] if isinstance(value, str) else [0.0, np.nan]


@pytest.mark.parametrize(
    "name", [name for name in MAKERS if "proven" not in name] + ["iwen-proven"]
)
def test_any_stored_geometry_is_refused_or_works(name):
    sketch, rng = MAKERS[name](), np.random.default_rng(0)
    layout = shape_of(sketch).layout
    geometry, refused = json.loads(json.dumps(layout.geometry())), 0
    for field, value in geometry.items():
        for strange in strange_values(value):
            try:
                altered = Layout.from_geometry(layout.kind, geometry | {field: strange})
                other = type(sketch).__new__(type(sketch))._start(Shape(altered, "uint", True))
            except InputError:
                refused += 1
                continue
            if altered.size > 100_000:
                continue
            other.update(np.array([0, altered.n - 1], np.uint64))
            if isinstance(other, Sketch):
                other = other.with_measurements(rng.normal(size=altered.size))
                assert all(key < altered.n for key in other.recover().keys.tolist())
            else:
                assert other.quantile(1) < altered.n
    assert refused >= len(geometry)
