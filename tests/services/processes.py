"""What the services share: free loopback ports, and daemons that do not outlive the tests."""

import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

LOOPBACK = "127.0.0.1"

# Stops a process and its children once standard input closes, as it does however the tests end.
_KEEPER = """
import contextlib, sys, psutil
daemon = psutil.Process(int(sys.argv[1]))
sys.stdin.read()
with contextlib.suppress(psutil.Error):
    family = [daemon, *daemon.children(recursive=True)]
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.kill()
"""


def free_ports(count):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_until(condition, what, timeout=60):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.1)
    return value


def listening_hosts(pid=None):
    """The addresses on which a process and its children listen."""
    root, hosts = psutil.Process(pid), set()
    for process in [root, *root.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            hosts |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
    return hosts


@dataclass
class Daemon:
    process: subprocess.Popen
    log: Path

    def wait_until(self, condition, what, timeout=60):
        """Like `wait_until`, but fails with the log, and at once if the daemon has exited."""
        with suppress(TimeoutError):
            wait_until(lambda: self.process.poll() is not None or condition(), what, timeout)
        if self.process.poll() is not None or not condition():
            raise RuntimeError(f"gave up on {what}; its log ends:\n{self.log.read_text()[-3000:]}")


@contextmanager
def daemon(command, log, env=None):
    with log.open("ab") as output:
        process = subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=env,
            cwd=log.parent,
            start_new_session=True,
        )
    keeper = subprocess.Popen(
        [sys.executable, "-c", _KEEPER, str(process.pid)],
        stdin=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        yield Daemon(process, log)
    finally:
        keeper.communicate()
        process.kill()
        process.wait()
