import getpass
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress
from urllib.parse import unquote

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from bsn_rx.io.outputs import backlog, mqtt
from bsn_rx.io.outputs.broker import Broker
from bsn_rx.io.outputs.records import Records
from bsn_rx.model.errors import BsnError, InputError

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Mosquitto:
    """On loopback. It keeps its subscriber's session through a restart."""

    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.folder, self.url = folder, f"mqtt://127.0.0.1:{self.port}"
        self.process, self.messages, self.status = None, [], {}
        self.client = Client(CallbackAPIVersion.VERSION2, "subscriber", clean_session=False)

    def start(self, settings="allow_anonymous true"):
        (self.folder / "conf").write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {self.folder}/\n"
            f"max_queued_messages 0\nlog_dest stderr\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        with open(self.folder / "log", "w") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", self.folder / "conf"], stderr=log)
        wait_until(lambda: " running" in (self.folder / "log").read_text())

    def stop(self):
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        self.process.wait()

    def subscribe(self):
        ready = threading.Event()
        self.client.on_message = self.take
        self.client.on_subscribe = lambda *_: ready.set()
        self.client.reconnect_delay_set(0.1, 0.1)
        self.client.connect("127.0.0.1", self.port)
        self.client.subscribe("#", qos=1)
        self.client.loop_start()
        assert ready.wait(30)

    def take(self, _client, _data, message):
        if "/status" in message.topic:
            self.status[message.topic] = json.loads(message.payload)
        else:
            self.messages.append((message.topic, message.payload))

    def state(self):
        status = self.status.get("bsn/status", {})
        return status.get("state"), status.get("reason")

    def received(self):
        records = [json.loads(payload) for _, payload in list(self.messages)]
        return {(record["frame"], record["tag"]) for record in records}


@pytest.fixture
def broker(tmp_path):
    if not MOSQUITTO:
        pytest.skip("install mosquitto")
    broker = Mosquitto(tmp_path)
    yield broker
    with suppress(OSError):
        broker.client.disconnect()
    broker.client.loop_stop()
    broker.stop()


def test_each_reading_is_the_json_record_and_a_name_is_one_level(outputs, site, broker, capfd):
    name = "$shed/+/#1 100%\n\0é\uffff"
    broker.start()
    broker.subscribe()
    with outputs(site(2, names=[name]), mqtt=f"{broker.url}/farm/north") as run:
        run.frame()
        run.end()
    wait_until(lambda: len(broker.messages) == 2)
    (named, plain), payloads = zip(*broker.messages, strict=True)
    assert [unquote(level) for level in named.split("/")] == ["farm", "north", "1", name]
    assert plain == "farm/north/2"
    assert list(payloads) == capfd.readouterr().out.encode().splitlines()


def test_no_reading_is_lost_through_a_restart(outputs, site, broker, caplog):
    broker.start()
    broker.subscribe()
    with outputs(site(20), mqtt=broker.url) as run:
        for _ in range(50):
            run.frame()
        wait_until(lambda: broker.messages)  # with others still in flight
        broker.stop()
        for _ in range(50):
            run.frame()
        wait_until(lambda: "lost the MQTT broker" in caplog.text)
        broker.start()
        wait_until(lambda: "reconnected" in caplog.text)
        run.frame()
        run.end()
    everything = {(frame, tag) for frame in range(101) for tag in range(1, 21)}
    wait_until(lambda: broker.received() == everything)
    assert "losses: none" in caplog.text


def test_a_frozen_broker_stalls_nothing_and_every_drop_is_counted(
    outputs, site, broker, caplog, monkeypatch
):
    monkeypatch.setattr(backlog, "MOST_READINGS", 100)
    monkeypatch.setattr(backlog, "DRAIN_IDLE_S", 0.1)
    broker.start()
    with outputs(site(20), mqtt=broker.url) as run:
        broker.process.send_signal(signal.SIGSTOP)
        os.waitpid(broker.process.pid, os.WUNTRACED)
        for _ in range(100):
            run.frame()
        run.end()
    dropped = int(re.search(r"MQTT queue: ([\d,]+)", caplog.text)[1].replace(",", ""))
    left = int(re.search(r"not acknowledged over MQTT: (\d+)", caplog.text)[1])
    assert dropped + left == 2000
    assert left <= 200 + mqtt.IN_FLIGHT


def test_the_status_and_the_overdue_tags_are_retained(outputs, broker):
    broker.start()
    with outputs(mqtt=broker.url) as run:
        for _ in range(100):
            run.frame(lost=[2])
        run.end()
    broker.subscribe()
    wait_until(lambda: len(broker.status) == 2)
    assert broker.state() == ("offline", "ended")
    assert [broker.status["bsn/status"][key] for key in ("readings", "sent")] == [200, 300]
    assert broker.status["bsn/status/overdue"]["overdue"] == [2]


def test_the_will_tells_of_a_lost_connection_until_it_is_back(outputs, broker):
    broker.start()
    broker.subscribe()
    with outputs(mqtt=broker.url) as run:
        wait_until(lambda: broker.state() == ("online", None))
        (publisher,) = (each for each in run.observers if isinstance(each, mqtt.MqttPublisher))
        publisher._client.socket().shutdown(socket.SHUT_RDWR)
        wait_until(lambda: broker.state() == ("offline", "connection lost"))
        wait_until(lambda: broker.state() == ("online", None))
    wait_until(lambda: broker.state() == ("offline", "failed"))


def fails_once(monkeypatch, owner, name):
    working = getattr(owner, name)

    def fail(*_):
        monkeypatch.setattr(owner, name, working)
        raise IndexError("unforeseen")

    monkeypatch.setattr(owner, name, fail)


def test_an_error_in_the_clients_thread_loses_nothing(outputs, broker, caplog, monkeypatch):
    broker.start()
    with outputs(mqtt=broker.url) as run:
        fails_once(monkeypatch, Client, "loop_read")
        run.frame()
        wait_until(lambda: "unforeseen" in caplog.text and "reconnected" in caplog.text)
        run.frame()
        run.end()
    assert "losses: none" in caplog.text


def test_an_error_in_publishing_is_told_and_counted(outputs, broker, caplog, monkeypatch, tmp_path):
    monkeypatch.setattr(backlog, "DRAIN_IDLE_S", 0.5)
    working = Records.json
    monkeypatch.setattr(
        Records,
        "json",
        lambda self, r: working(self, r) if all(each.frame for each in r) else [][0],
    )
    broker.start()
    broker.subscribe()
    with outputs(mqtt=broker.url, readings=tmp_path / "r.csv") as run:
        run.frame()
        wait_until(lambda: "the MQTT output failed" in caplog.text)
        run.frame()
        wait_until(lambda: broker.received() == {(1, 1), (1, 2), (1, 3)})
        run.end()
    assert "losses: readings not acknowledged over MQTT: 3" in caplog.text


def test_tls_and_a_password(outputs, broker, tmp_path, caplog, monkeypatch):
    certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    certificate += " -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert"
    for command in f"openssl {certificate}", "mosquitto_passwd -b -c users ann s3cret":
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    broker.start(
        f"certfile {tmp_path}/cert\nkeyfile {tmp_path}/key\npassword_file {tmp_path}/users"
    )
    url = f"mqtts://ann@127.0.0.1:{broker.port}"
    with pytest.raises(BsnError, match="certificate verify failed"), outputs(mqtt=url):
        pass
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
    wrong = url.replace("@", ":wrong@")
    with pytest.raises(BsnError, match="Not authorized") as refusal, outputs(mqtt=wrong):
        pass
    assert "wrong" not in str(refusal.value)
    monkeypatch.setenv("BSN_MQTT_PASSWORD", "s3cret")
    with outputs(mqtt=url) as run:
        run.frame()
        run.end()
    assert "losses: none" in caplog.text


def test_an_absent_broker_fails_before_the_run(outputs, tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        with (
            pytest.raises(BsnError, match=f"cannot connect to the MQTT broker at {address}"),
            outputs(mqtt=address, readings=tmp_path / "r"),
        ):
            pass
    assert not (tmp_path / "r").exists()


@pytest.mark.parametrize("url", ["", "http://h", "h:port", "h:0", "h/a/#", "h/+", "a..b", "[::1"])
def test_a_malformed_url_is_refused(url):
    with pytest.raises(InputError, match="--mqtt takes"):
        Broker.parse(url)


def test_url_defaults():
    plain, secure = Broker.parse("h"), Broker.parse("mqtts://a%40b@[::1]/x/")
    assert (plain.port, plain.tls, plain.prefix) == (1883, False, "bsn")
    assert (secure.host, secure.port, secure.user, secure.prefix) == ("::1", 8883, "a@b", "x")
