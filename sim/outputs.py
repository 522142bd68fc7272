"""The far ends of the daemon's cables. Like real devices, they never wait for somebody to listen."""

import os
import socket
import tty
from contextlib import suppress
from pathlib import Path
from typing import Protocol
from urllib.parse import quote, urlsplit

from swathd.pipeline.errors import ConfigError

STALLED_S = 5.0


class Output(Protocol):
    source: str  # how the daemon's configuration names this end

    def heard(self) -> bool:
        """Whether sending is worth the work."""

    def send(self, *parts: bytes | memoryview) -> bool:
        """Whether all of it went out."""

    def close(self) -> None: ...


def open_output(url: str, folder: Path) -> Output:
    """`tcp://HOST:PORT` listens, `udp://HOST:PORT` sends, and `pty:LINK` makes a serial port. Port 0 is a free one."""
    try:
        if url.startswith("pty:") and url[4:]:
            return PseudoTerminal(folder / url[4:])
        parts = urlsplit(url)
        if parts.scheme in ("tcp", "udp") and parts.hostname and parts.port is not None:
            return (TcpServer if parts.scheme == "tcp" else UdpSender)(parts.hostname, parts.port)
    except (OSError, ValueError) as error:
        raise ConfigError(f"cannot open the output {url}: {getattr(error, 'strerror', None) or error}") from None
    raise ConfigError(f"the output {url!r} is none of tcp://HOST:PORT, udp://HOST:PORT and pty:LINK")


def free_port(kind: socket.SocketKind = socket.SOCK_STREAM) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class TcpServer:
    """Serves one client until it leaves. A daemon that hears nothing opens a spare connection, which must wait."""

    def __init__(self, host: str, port: int) -> None:
        self._server = socket.create_server((host, port))
        self._server.setblocking(False)
        self._client: socket.socket | None = None
        self.source = f"tcp://{host}:{self._server.getsockname()[1]}"

    def heard(self) -> bool:
        if self._client is None:
            with suppress(BlockingIOError, ConnectionError):
                self._client, _ = self._server.accept()
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._client.settimeout(STALLED_S)
        return self._client is not None

    def send(self, *parts: bytes | memoryview) -> bool:
        if self._client:
            try:
                for part in parts:
                    self._client.sendall(part)
            except OSError:
                self._hang_up()
        return self._client is not None

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def close(self) -> None:
        self._hang_up()
        self._server.close()


class UdpSender:
    def __init__(self, host: str, port: int) -> None:
        self._address = (socket.gethostbyname(host), port or free_port(socket.SOCK_DGRAM))
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self.source = f"udp://{host}:{self._address[1]}"

    def heard(self) -> bool:
        return True

    def send(self, *parts: bytes | memoryview) -> bool:
        try:
            self._socket.sendto(b"".join(parts), self._address)
        except OSError:
            return False
        return True

    def close(self) -> None:
        self._socket.close()


class PseudoTerminal:
    """A serial port behind a symbolic link, whose name stays the same from one run to the next."""

    def __init__(self, link: Path) -> None:
        if link.is_symlink() and link.readlink().is_relative_to("/dev/pts"):
            link.unlink()  # left by a simulator that was killed
        self._link = link
        self._near, self._far = os.openpty()
        try:
            link.symlink_to(os.ttyname(self._far))
        except OSError:
            self._close_ends()
            raise
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.source = f"serial://{quote(str(link))}?baud=115200"

    def heard(self) -> bool:
        return True

    def send(self, *parts: bytes | memoryview) -> bool:
        data = b"".join(parts)
        try:
            return os.write(self._near, data) == len(data)
        except BlockingIOError:
            return False

    def _close_ends(self) -> None:
        os.close(self._near)
        os.close(self._far)

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        self._close_ends()
