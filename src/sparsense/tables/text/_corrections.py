"""Says where version 0.2 read a text table wrongly.

A sketch or fingerprint from that version differs from its own unchanged data in those places. So
today's record them, and a difference from one that has no such record is not called exact.
"""

from collections.abc import Sequence

from sparsense.tables.text import forms
from sparsense.tables.text.forms import NamedForm

SPLIT_LINES = "counted each piece of a container's split line as a row"
DATE_WITHOUT_CLOCK = "read a date without the time of day beside it"
_PREFIX_AS_CLIENT = "took what stands before an access log's client for the client"
_READ_AS_SYSLOG = "read every log that starts with a time as syslog"


def misread_fields(form: NamedForm, names: Sequence[str]) -> list[str]:
    """Return the mistakes that gave some of these columns other values."""
    outer, inner = form.layers[0], form.layers[-1]
    if outer.title == forms.DOCKER or inner.title == forms.LOG_FORMAT:
        return []
    if inner.title == forms.ACCESS:
        has_prefix = outer is not inner or inner.has_prefix
        return [_PREFIX_AS_CLIENT] if has_prefix and {"client", "user"} & set(names) else []
    like_syslog = outer.title in (forms.CRI, forms.TIMESTAMPED)
    return [_READ_AS_SYSLOG] if like_syslog and {"host", "program", "message"} & set(names) else []
