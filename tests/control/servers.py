"""Real controllers, Redis and PostgreSQL on loopback, each ended by its own id."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Queue
from tempfile import TemporaryDirectory
from unittest.mock import patch

import httpx
import psutil
import psycopg
import pytest
import redis

import wanplan
from wanplan.ctl import Client

POSTGRES = max(Path("/usr/lib/postgresql").glob("*/bin/postgres"), default=shutil.which("postgres"))
needs_redis = pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server")
needs_postgres = pytest.mark.skipif(not POSTGRES, reason="needs PostgreSQL")


def eventually(holds, seconds=240):
    end = time.monotonic() + seconds
    while not (found := holds()):
        assert time.monotonic() < end, "it did not come true in time"
        time.sleep(0.02)
    return found


def answers(call, error):
    with suppress(error):
        return call() or True


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


class Served:
    def __init__(self, data, url):
        self.data, self.url = Path(data), url

    def token(self, role):
        return json.loads((self.data / "first-tokens.json").read_text())[role]

    def client(self, role="operator", **options):
        return Client(self.url, self.token(role), **options)

    def metric(self, name):
        lines = httpx.get(f"{self.url}/metrics", trust_env=False).text.splitlines()
        return next(float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"wanplan_{name} "))


@contextmanager
def serving(data, **settings):
    """In this process, where compiling or collecting garbage can outlast an agent's brief wait."""
    stop, started = threading.Event(), Queue()

    def run():
        try:
            wanplan.serve(
                data,
                stop=stop,
                ready=started.put,
                **{"port": 0, "poll_period": 0.2, "period": "1h"} | settings,
            )
        except BaseException as error:
            started.put(error)

    (thread := threading.Thread(target=run)).start()
    try:
        if isinstance(url := started.get(timeout=120), BaseException):
            raise url
        with patch("wanplan.remote.transport._BRIEF", 60):
            yield Served(data, url)
    finally:
        stop.set()
        thread.join()


class Process(Served):
    """A controller that can be killed or paused. It keeps its port."""

    def __init__(self, data, *options):
        super().__init__(data, f"http://127.0.0.1:{(port := free_port())}")
        self.command = [sys.executable, "-m", "wanplan", "serve", "--data", data, "--port", port, *options]
        self.log = self.data.with_name(f"{self.data.name}.log")

    def __enter__(self):
        return self.start()

    def __exit__(self, error, *_):
        self.kill()
        if error:
            print(self.log.read_text()[-4000:])

    def start(self):
        with self.log.open("a") as log:
            self.child = subprocess.Popen(list(map(str, self.command)), stderr=log)
        return self

    def role(self):
        assert self.child.poll() is None, self.log.read_text()
        with suppress(httpx.TransportError):
            return httpx.get(f"{self.url}/healthz", trust_env=False).json()["role"]

    def ready(self):
        eventually(self.role)
        return self

    def kill(self):
        self.child.kill()
        self.child.wait()


class Redis:
    def __init__(self, folder, *options):
        self.port, self.folder, self.options = free_port(), folder, options
        self.url = f"redis://:secret@127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url, protocol=2)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self):
        own = (
            f"--port {self.port} --bind 127.0.0.1 --requirepass secret --cluster-config-file {self.port}.conf"
        )
        command = ["redis-server", *own.split(), "--save", "", *map(str, self.options)]
        self.child = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        eventually(lambda: answers(self.client.ping, redis.ConnectionError))
        return self

    def stop(self):
        self.child.kill()
        self.child.wait()


@contextmanager
def two_shards(folder):
    buses = free_port(), free_port()
    one, other = (Redis(folder, "--cluster-enabled", "yes", "--cluster-port", bus) for bus in buses)
    with one, other:
        one.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 8191)
        other.client.execute_command("CLUSTER ADDSLOTSRANGE", 8192, 16383)
        one.client.execute_command("CLUSTER MEET", "127.0.0.1", other.port, buses[1])
        eventually(lambda: all(each.client.cluster("INFO")["cluster_state"] == "ok" for each in (one, other)))
        yield one, other


@contextmanager
def postgres():
    """Gives a function that makes an empty database and returns its URL."""
    with TemporaryDirectory() as folder:
        user, port, names = "nobody" if os.geteuid() == 0 else None, free_port(), iter(range(1000))
        if user:
            shutil.chown(folder, user)
        quiet = {"user": user, "cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        making = [
            Path(POSTGRES).with_name("initdb"),
            "-D",
            "data",
            "-U",
            "wanplan",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "-N",
        ]
        subprocess.run(making, check=True, **quiet)
        child = subprocess.Popen(
            [POSTGRES, "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", ""], **quiet
        )
        url = f"postgresql://wanplan@127.0.0.1:{port}"

        def fresh():
            with psycopg.connect(f"{url}/postgres", autocommit=True) as connection:
                connection.execute(f"CREATE DATABASE {(name := f'test{next(names)}')}")
            return f"{url}/{name}"

        try:
            eventually(lambda: answers(fresh, psycopg.OperationalError))
            yield fresh
        finally:
            child.send_signal(signal.SIGQUIT)
            child.wait()
