import contextlib

import pytest

from tests.distributed.servers import MOSQUITTO, Mosquitto, reserved_port


@pytest.fixture
def start_broker(tmp_path):
    if MOSQUITTO is None:
        pytest.skip("needs the Mosquitto broker: apt-get install mosquitto")
    with contextlib.ExitStack() as stack:

        def start(*settings):
            broker = Mosquitto(tmp_path, stack.enter_context(reserved_port()), *settings)
            stack.callback(broker.kill)
            broker.start()
            return broker

        yield start


@pytest.fixture
def broker(start_broker):
    return start_broker()
