"""Loopback servers in front of this machine's Docker engine: TCP, TLS and ssh."""

import os
import select
import shutil
import socket
import ssl
import threading
from contextlib import suppress
from pathlib import Path

import paramiko
import trustme

ENGINE = os.environ.get("DOCKER_HOST", "unix:///var/run/docker.sock").removeprefix("unix://")


class Relay:
    """`cut_at(data)` is asked about what the client sends, and may have all connections dropped.

    Where `refuses(data)`, the client gets an error as if from the engine.
    """

    scheme = "tcp://"

    def __init__(self):
        self.env = {}
        self.carried = self.drops = 0
        self.is_down = False
        self.cut_at = self.refuses = lambda data: False
        self._clients = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"{self.scheme}127.0.0.1:{self.port}"
        self.options = ["--sandbox-manager-config", f'{{"base_url": "{self.url}"}}']
        threading.Thread(target=self._accept, daemon=True).start()

    def drop(self):
        self.drops += 1
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def stop(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.drop()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, client.dup() as handle, suppress(OSError, EOFError, paramiko.SSHException):
            self._clients.add(handle)
            try:
                if not self.is_down:
                    self._greet(client)
            finally:
                self._clients.discard(handle)

    def _greet(self, client):
        self._pump(client)

    def _pump(self, client):
        with socket.socket(socket.AF_UNIX) as engine:
            engine.connect(ENGINE)
            while True:
                has_more = isinstance(client, ssl.SSLSocket) and client.pending()
                for source in [client] if has_more else select.select([client, engine], [], [])[0]:
                    if not (data := source.recv(1 << 16)):
                        return
                    if source is client and self.refuses(data):
                        client.sendall(b"HTTP/1.1 500 Refused\r\nConnection: close\r\n")
                        client.sendall(b"Content-Length: 0\r\n\r\n")
                        client.shutdown(socket.SHUT_WR)
                        while client.recv(1 << 16):  # Unread data would reset the connection.
                            pass
                        return
                    self.carried += len(data)
                    (engine if source is client else client).sendall(data)
                    if source is client and self.cut_at(data):
                        self.drop()
                        return


def write_certificates(folder, authority, client_authority=None):
    folder.mkdir()
    client = (client_authority or authority).issue_cert("client")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    client.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    client.private_key_pem.write_to_path(folder / "key.pem")
    return str(folder)


class TlsRelay(Relay):
    """Takes only clients with a certificate, as `dockerd --tlsverify` does."""

    def __init__(self, folder):
        self.authority = trustme.CA()
        self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._context.verify_mode = ssl.CERT_REQUIRED
        self.authority.issue_cert("127.0.0.1").configure_cert(self._context)
        self.authority.configure_trust(self._context)
        super().__init__()
        certificates = write_certificates(folder / "certificates", self.authority)
        self.env = {"DOCKER_CERT_PATH": certificates, "DOCKER_TLS_VERIFY": "1"}

    def _greet(self, client):
        with self._context.wrap_socket(client, server_side=True) as wrapped:
            self._pump(wrapped)


class SshRelay(Relay):
    """Serves the real `ssh` command, which `env` gives a key and a known host of the test's own."""

    scheme = "ssh://grader@"

    def __init__(self, folder):
        self._host_key, self._user_key = paramiko.ECDSAKey.generate(), paramiko.ECDSAKey.generate()
        super().__init__()
        self._user_key.write_private_key_file(str(folder / "key"))
        self.known_hosts = folder / "known_hosts"
        key = f"{self._host_key.get_name()} {self._host_key.get_base64()}"
        self.known_hosts.write_text(f"[127.0.0.1]:{self.port} {key}\n")
        # OpenSSH finds ~/.ssh by the account, whatever HOME is.
        wrapper = Path(folder, "bin", "ssh")
        wrapper.parent.mkdir()
        options = f"-F /dev/null -i {folder}/key -oIdentitiesOnly=yes -oIdentityAgent=none"
        options += f" -oUserKnownHostsFile={self.known_hosts}"
        wrapper.write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} {options} "$@"\n')
        wrapper.chmod(0o755)
        self.env = {"PATH": f"{wrapper.parent}{os.pathsep}{os.environ['PATH']}"}

    def _greet(self, client):
        server = _SshServer(self._user_key)
        with paramiko.Transport(client) as transport:
            transport.add_server_key(self._host_key)
            transport.start_server(server=server)
            channel = transport.accept(20)
            if channel and server.dialled.wait(20):
                self._pump(channel)


class _SshServer(paramiko.ServerInterface):
    def __init__(self, key):
        self._key = key
        self.dialled = threading.Event()

    def get_allowed_auths(self, username):
        return "publickey"

    def check_auth_publickey(self, username, key):
        is_known = (username, key) == ("grader", self._key)
        return paramiko.AUTH_SUCCESSFUL if is_known else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED

    def check_channel_exec_request(self, channel, command):
        if command == b"docker system dial-stdio":
            self.dialled.set()
        return self.dialled.is_set()
