"""docs/fingerprint-file.md in plain Python, with none of the package's code."""

import datetime
import decimal
import ipaddress
import re

from xxhash import xxh64_intdigest

P, Q = 2**64 - 59, 2**32 - 5
EXACT = decimal.Context(prec=10_000, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
NUMBER = r"(?P<sign>[-+]?)(?P<whole>0|[1-9]\d*)?(?P<fraction>[.%s]\d+)?(?P<power>[eE][-+]?\d{1,9})?"
CLOCK = r"([01]\d|2[0-3]):([0-5]\d)"
INSTANT = (
    rf"(\d{{4}})-(\d\d)-(\d\d)[Tt ]{CLOCK}(?::([0-5]\d)(?:[.,](\d+))?)?"
    r"(?: ?(?:[Zz]|UTC|([-+])([01]\d|2[0-3])(?:([0-5]\d)|:([0-5]\d)(?::([0-5]\d))?)?))?"
)


def number(cell, typed, mark, places):
    found = re.fullmatch(NUMBER % mark, cell, re.ASCII)
    if not found or not (found["whole"] or found["fraction"]):
        return None
    sign, _, fraction, power = found.groups("")
    if power and not (fraction or sign or power[1] in "+-"):
        return None
    if sign == "+" and not (fraction or power):
        return None
    if mark == "," and not typed and re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", cell):
        return None
    value = decimal.Decimal(cell.replace(",", "."))
    if places is not None and value.as_tuple().exponent < -places:
        value = value.quantize(decimal.Decimal(f"1e-{places}"), decimal.ROUND_HALF_EVEN, EXACT)
    if not value:
        return "0"
    negative, digits, exponent = value.normalize(EXACT).as_tuple()
    if exponent > 20 or exponent + len(digits) < -20:
        return f"{'-' * negative}{''.join(map(str, digits))}e{exponent:+}"
    return format(value.normalize(EXACT), "f").replace(".", mark)


def instant(cell):
    if not (found := re.fullmatch(INSTANT, cell, re.ASCII)):
        return None
    year, *rest, fraction, sign, hours, packed, minutes, seconds = found.groups("0")
    offset = 3600 * int(hours) + 60 * (int(packed) + int(minutes)) + int(seconds)
    # The calendar repeats every 400 years, and Python has no year 0.
    shift = int(year) - int(year) % 400 - 2000
    try:
        moment = datetime.datetime(int(year) - shift, *map(int, rest))
    except ValueError:
        return None
    moment -= datetime.timedelta(seconds=-offset if sign == "-" else offset)
    if not 0 <= moment.year + shift <= 9999:
        return None
    text = f"{moment.year + shift:04}-{moment:%m-%d %H:%M:%S}.{fraction}".rstrip("0").rstrip(".")
    return text.removesuffix(" 00:00:00")


def canonical(cell, *, typed=False, as_text=False, mark=".", places=None):
    """Return the canonical bytes of a cell, which is text or None."""
    if as_text or not cell:
        return b"\xff" if as_text and cell is None else (cell or "").encode()
    if cell.isascii() and cell.lower() in ("true", "false"):
        return b"1" if cell.lower() == "true" else b"0"
    if re.fullmatch(r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){4}[0-9a-fA-F]{8}", cell):
        return cell.lower().encode()
    if re.fullmatch(rf"{CLOCK}:[0-5]\d[.,]\d+", cell, re.ASCII):
        return cell.replace(",", ".").rstrip("0").rstrip(".").encode()
    return (number(cell, typed, mark, places) or instant(cell) or cell).encode()


def word(parts):
    key = b"\xfe".join(parts)
    if re.fullmatch(rb"0|-?[1-9]\d{0,17}", key):
        return 3 * 2**60 + int(key)
    try:
        return 8 * 2**56 + int(ipaddress.IPv4Address(key.decode("latin-1")))
    except ValueError:
        pass
    if len(key) <= 7:
        return len(key) * 2**56 + int.from_bytes(key, "little")
    return xxh64_intdigest(key) | 2**63


def row_hash(cells, seed):
    for cell in cells:
        seed = xxh64_intdigest(cell, seed)
    return seed


def draw(start, index):
    z = (start + index * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def power_sums(rows, k):
    """Return the buckets, checks and tallies of (word, hash) rows."""
    size, width = (3 * k + int((196 * k) ** 0.5) + 119) // 20, 16 if k < 1000 else 32
    buckets, checks = [[0] * 12 for _ in range(2 * size)], [0, 0]
    tallies = [[0] * width for _ in range(28)]
    for key, value in rows:
        a, b, c, d = (draw(key, index) for index in (1, 2, 3, 4))
        x = key % (P - 1) + 1
        for bucket in (buckets[a % 2**32 * size >> 32], buckets[size + ((a >> 32) * size >> 32)]):
            for j in range(8):
                bucket[j] = (bucket[j] + value * x**j) % P
            for j in range(4):
                bucket[8 + j] = (bucket[8 + j] + b**j) % Q
        checks = [(checks[0] + value * c) % P, (checks[1] + (c | 1)) % 2**64]
        level = tallies[next((bit for bit in range(27) if d >> bit & 1), 27)]
        level[(d >> 32) * width >> 32] = (level[(d >> 32) * width >> 32] + value) % 251
    return buckets, checks, tallies
