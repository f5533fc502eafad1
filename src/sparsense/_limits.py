"""The limits on input size that several parts share. docs/limits.md explains them to users."""

LINE_BYTES = 16 << 20
KEY_BYTES = 64 << 10
JSON_DEPTH = 64
SKETCH_BYTES = 1 << 30
PIXELS = 64_000_000
MESSAGE_BYTES = 64 << 20


def show_bytes(count: float) -> str:
    """Write a size as people read it: ``72.4 KiB``."""
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if count < 1024:
            return f"{count:.{0 if count >= 100 or count == int(count) else 1}f} {unit}"
        count /= 1024
    return f"{count:.3g} EiB"
