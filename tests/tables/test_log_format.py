"""--log-format names every variable of nginx's, Apache's and AWS's logs."""

import pytest

from sparsense.errors import InputError
from tests.tables.test_wrappers import WRAPPERS

TIME = "04/Mar/2025:08:00:00 +0100"
START = f'192.0.2.7 - ann lee [{TIME}] "GET /a?b=1 HTTP/1.1" 200 5 "-" "x \\"y\\" z"'
NGINX = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent" $upstream_response_time $upstream_addr $host'
)
LINE = f"{START} 0.004, 0.500 : 0.1 10.0.0.1:80, 10.0.0.2:80 : unix:/s a.example"
USUAL = {"client": "192.0.2.7", "user": "ann lee", "time": TIME, "method": "GET", "path": "/a"}
USUAL |= {"query": "b=1", "status": "200", "bytes": "5", "referrer": "-", "agent": 'x "y" z'}
ALB = (
    "h2 2025-03-04T07:00:00.1Z app/x/1 2001:db8::6:50718 - 0.001 -1 0.000 502 - 34 366 "
    '"GET https://a.example:443/a?b=1 HTTP/2.0" "curl/8" - -'
)
ALB_TAIL = ' arn "Root=1" "a.example" "-" 0 2025-03-04T07:00:00Z "waf,forward" "-" "-" "-" "-"'


@pytest.mark.parametrize(
    ("log_format", "line", "columns"),
    [
        (NGINX, LINE, USUAL | {"upstream_response_time": "0.004, 0.500 : 0.1", "12": "a.example"}),
        ("combined", START, USUAL),
        (
            r'LogFormat "%v:%p %h %l %u %t \"%r\" %>s %O \"%{Referer}i\" \"%{User-Agent}i\" %D" x',
            f"a.example:443 {START} 1200",
            USUAL | {"vhost": "a.example", "server_port": "443", "request_time_us": "1200"},
        ),
        (
            "log_format main escape=default '$time_iso8601|$remote_addr:$remote_port|'\n"
            "    '$scheme://$host$request_uri|rt=${request_time}s';",
            "2025-03-04T08:00:00+01:00|2001:db8::1:4711|https://a.example/a?b|rt=0.25s",
            {"client": "2001:db8::1", "host": "a.example", "path": "/a", "request_time": "0.25"},
        ),
        (
            r"%{X-Forwarded-For}i %{%Y-%m-%d %H:%M:%S}t %m %U%q\t%s 100%%",
            "203.0.113.5, 10.0.0.9 2025-03-04 08:00:00 GET /a?b=1\t404 100%",
            {"client": "203.0.113.5", "time:hour": "2025-03-04T08", "path": "/a", "query": "b=1"},
        ),
        ("$uri$is_args$args $status $status", "/a 200 301", {"query": "", "status_2": "301"}),
        ("alb", ALB, {"client": "2001:db8::6", "path": "/a", "status": "502", "bytes": "366"}),
        ("alb", ALB + ALB_TAIL, {"domain_name": "a.example", "classification": ""}),
        ("ALB", ALB + ALB_TAIL + ' "-" "-" TID_1 "-" new', {"conn_trace_id": "TID_1", "1": "h2"}),
    ],
)
def test_each_variable_is_a_column(totals, log_format, line, columns):
    found = totals(line + "\n", *columns, log_format=log_format, name="t.log")
    assert (list(found), found.tally.messages()) == (["\t".join(columns.values())], [])


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_the_format_may_be_inside_a_wrapper(totals, wrap):
    found = totals(wrap(LINE) * 2, "host", weight="bytes", log_format=NGINX, name="t.log")
    assert found == {"a.example": 10}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (LINE + " more", "has no host where"),
        (LINE.replace(" 200 ", " OK "), "has no status where"),
        (LINE.replace("192.0.2.7", "web-1"), "has no remote_addr where"),
        (START, "is not a line of the given --log-format"),
    ],
)
def test_a_line_in_another_format_is_refused(totals, line, message):
    with pytest.raises(InputError, match=f"line 2: .* {message}"):
        totals(f"{LINE}\n{line}\n", "path", log_format=NGINX, name="t.log")
    with pytest.raises(InputError, match="none of the first 9 lines fits --log-format"):
        totals(f"{line}\n" * 9, "path", log_format=NGINX, skip_bad_rows=True, name="t.log")


@pytest.mark.parametrize(
    ("log_format", "message"),
    [
        (' -  [] ""', "single quotes"),
        ("$a$b", "nothing separates a from b"),
        ("%h %Z", "%Z is not"),
    ],
)
def test_a_bad_format_is_explained(totals, log_format, message):
    with pytest.raises(InputError, match=message):
        totals(LINE, "1", log_format=log_format, name="t.log")
