"""A MinIO server on loopback, behind a proxy that counts requests and adds latency and faults. Tests use it too."""

import contextlib
import http.client
import os
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import boto3
from botocore.config import Config

HOST, KEY, SECRET, REGION = "127.0.0.1", "loopback-key", "loopback-secret", "eu-west-1"


@dataclass
class Request:
    """A rule may change the headers, or set one of the faults."""

    method: str
    path: str
    headers: dict[str, str]
    # Answer with this status and body, and pass nothing on.
    answer: tuple[int, str] | None = None
    # Pass the request on, and cut the connection after this share of the reply's body. Below 0, send nothing at all.
    cut: float | None = None
    # Take this many seconds to send the reply's body, a little at a time.
    seconds: float = 0
    sent: int = 0


@dataclass
class Proxy:
    upstream: int
    url: str = ""
    latency: float = 0.0
    rule: Callable[[Request], object] = lambda request: None
    log: list[Request] = field(default_factory=list)

    def environment(self) -> dict[str, str]:
        """Variables under which a client reaches this proxy, and nothing else even if it has no credentials."""
        others = {
            key: value for key, value in os.environ.items() if not key.startswith("AWS_") and "proxy" not in key.lower()
        }
        endpoints = {"AWS_ENDPOINT_URL": self.url, "AWS_METADATA_ENDPOINT": self.url}
        others |= {"AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull}
        return others | endpoints | {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET, "AWS_REGION": REGION}

    def client(self, service: str = "s3") -> Any:
        """A client that goes past the proxy."""
        keys = {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET, "region_name": REGION}
        return boto3.client(service, endpoint_url=f"http://{HOST}:{self.upstream}", config=Config(proxies={}), **keys)


def handler(proxy: Proxy) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def relay(self) -> None:
            request = Request(self.command, self.path, {key.lower(): value for key, value in self.headers.items()})
            body = self.rfile.read(int(request.headers.get("content-length", 0)))
            proxy.log.append(request)
            proxy.rule(request)
            time.sleep(proxy.latency)
            if request.answer:
                status, reply = request.answer[0], request.answer[1].encode()
                headers = [("Content-Length", str(len(reply)))]
            else:
                with contextlib.closing(http.client.HTTPConnection(HOST, proxy.upstream)) as server:
                    server.request(self.command, self.path, body, request.headers)
                    response = server.getresponse()
                    status, reply, headers = response.status, response.read(), response.getheaders()
                if self.command != "HEAD":
                    headers = [own for own in headers if own[0].lower() not in {"transfer-encoding", "content-length"}]
                    headers.append(("Content-Length", str(len(reply))))
            if request.cut is not None:
                self.close_connection = True
                if request.cut < 0:
                    return
                reply = reply[: int(request.cut * len(reply))]
            request.sent = len(reply)
            self.send_response_only(status)
            for header in headers:
                self.send_header(*header)
            with contextlib.suppress(ConnectionError):
                self.end_headers()
                step = len(reply) // (1 + int(request.seconds)) + 1
                for start in range(0, 0 if self.command == "HEAD" else len(reply), step):
                    time.sleep(1 if start else 0)
                    self.wfile.write(reply[start : start + step])

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

        def log_message(self, format: str, *arguments: object) -> None:
            pass

    return Handler


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request: object, client_address: object) -> None:
        """A client that exits leaves its connections without a word."""


def wait_until_ready(server: subprocess.Popen[bytes], port: int) -> None:
    while server.poll() is None:
        with contextlib.suppress(OSError), contextlib.closing(http.client.HTTPConnection(HOST, port)) as probe:
            probe.request("GET", "/minio/health/cluster")
            if probe.getresponse().status == 200:
                return
        time.sleep(0.1)
    raise RuntimeError("MinIO ended before it was ready")


@contextlib.contextmanager
def running() -> Iterator[Proxy]:
    """`$MINIO` names the server's program. Its console, update check and usage reports are turned off."""
    with socket.create_server((HOST, 0)) as free:
        proxy = Proxy(free.getsockname()[1])
    settings = {
        "ROOT_USER": KEY,
        "ROOT_PASSWORD": SECRET,
        "SITE_REGION": REGION,
        "BROWSER": "off",
        "UPDATE": "off",
        "CALLHOME_ENABLE": "off",
    }
    with tempfile.TemporaryDirectory() as folder, Server((HOST, 0), handler(proxy)) as front:
        command = [os.environ["MINIO"], "server", "--quiet", "--address", f"{HOST}:{proxy.upstream}", f"{folder}/data"]
        environment = {"HOME": folder} | {f"MINIO_{name}": value for name, value in settings.items()}
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as server:
            threading.Thread(target=front.serve_forever, daemon=True).start()
            try:
                wait_until_ready(server, proxy.upstream)
                proxy.url = f"http://{HOST}:{front.server_port}"
                yield proxy
            finally:
                front.shutdown()
                server.kill()
