"""moto's S3 server on loopback, with dummy keys and nowhere else to look for any."""

import os
import sys
import urllib.request
import uuid
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import pytest

from .processes import LOOPBACK, accepts, daemon, free_ports


@dataclass(frozen=True)
class S3:
    endpoint: str
    key: str = "dummy-key-id"
    secret: str = "dummy-secret-key"
    bucket: str = field(default_factory=lambda: f"runs-{uuid.uuid4().hex[:12]}")

    @property
    def env(self):
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": self.key,
            "AWS_SECRET_ACCESS_KEY": self.secret,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "BOTO_CONFIG": os.devnull,
            "NO_PROXY": LOOPBACK,
            "no_proxy": LOOPBACK,
        }

    @property
    def storage_options(self):
        return {"endpoint_url": self.endpoint, "key": self.key, "secret": self.secret}

    def url(self, name):
        return f"s3://{self.bucket}/{name}"

    def with_new_bucket(self):
        s3 = replace(self, bucket=S3(self.endpoint).bucket)
        request = urllib.request.Request(f"{s3.endpoint}/{s3.bucket}", method="PUT")
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()
        return s3


@contextmanager
def s3_server(folder):
    (port,) = free_ports(1)
    s3 = S3(f"http://{LOOPBACK}:{port}")
    command = [sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", port]
    env = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    with daemon(command, folder / "moto.log", env | s3.env) as server:
        server.wait_until(lambda: accepts(port), "moto's server (pip install 'moto[server]')")
        yield s3.with_new_bucket()


@pytest.fixture(scope="session")
def s3_service(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as service:
        yield service


@pytest.fixture
def s3(s3_service, monkeypatch):
    """An empty bucket, with the endpoint and keys in the environment."""
    import s3fs

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in s3_service.env.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    yield s3_service.with_new_bucket()
    s3fs.S3FileSystem.clear_instance_cache()
