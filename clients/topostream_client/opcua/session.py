"""Opens a session with a server: which endpoint, which certificates, and as whom."""

import hashlib
import os
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote, urlsplit

from asyncua import Client, ua
from asyncua.crypto import cert_gen, security_policies, uacrypto
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from topostream_client.connection import log

_DEFAULT_PORT = 4840
_TIMEOUT_SECONDS = 15.0
# asyncua also allows its probe only this long, and its own second is too short for a busy PLC.
_PROBE_SECONDS = 10.0
# A PLC has few sessions, and one that was lost is in the way until this has passed.
_SESSION_SECONDS = 60
_CERTIFICATE_DAYS = 20 * 365
# Weakest first.
_POLICIES = {
    policy.URI: policy
    for policy in (
        security_policies.SecurityPolicyBasic128Rsa15,
        security_policies.SecurityPolicyBasic256,
        security_policies.SecurityPolicyBasic256Sha256,
        security_policies.SecurityPolicyAes128Sha256RsaOaep,
        security_policies.SecurityPolicyAes256Sha256RsaPss,
    )
}
_MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
_DER = serialization.Encoding.DER


class SetupError(Exception):
    """What the user gave does not fit the server. The message says what to change."""


@dataclass(frozen=True)
class ServerOptions:
    """How to reach a server.

    Parameters
    ----------
    endpoint : Its opc.tcp:// address, which may hold a user name and password.
    folder : Keeps the certificate that the bridge makes itself, and those of servers it has met.
    security : `auto` secures the channel if a certificate is given, or if the server needs that.
    cert_file, key_file : The bridge's own, as an application.
    user_cert, user_key : A user's, to sign in with.
    server_cert : The only one that the server may show.
    """

    endpoint: str = field(repr=False)
    folder: Path
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    security: Literal["auto", "none", "sign", "encrypt"] = "auto"
    cert_file: Path | None = None
    key_file: Path | None = None
    user_cert: Path | None = None
    user_key: Path | None = None
    server_cert: Path | None = None


class Connector:
    """Checks the options at once, and then opens sessions. Raises `SetupError`."""

    def __init__(self, options: ServerOptions) -> None:
        self._options = options
        try:
            parts = urlsplit(
                options.endpoint if "://" in options.endpoint else f"//{options.endpoint}"
            )
            host = parts.netloc.rpartition("@")[2]
            host = host if parts.port else f"{host}:{_DEFAULT_PORT}"
            if parts.scheme not in ("", "opc.tcp") or not parts.hostname:
                raise ValueError
        except ValueError:
            raise SetupError("--endpoint: expected an address such as opc.tcp://plc:4840") from None
        #: The address without its user name and password.
        self.address = f"opc.tcp://{host}{parts.path}"
        self._username = options.username or unquote(parts.username or "")
        self._password = options.password or unquote(parts.password or "")
        if self._password and not self._username:
            raise SetupError("--password needs --username")
        if self._username and options.user_cert:
            raise SetupError("sign in with --username or with --user-cert, not both")
        self._own = _pair(options.cert_file, options.key_file, "--cert-file and --key-file")
        self._user = _pair(options.user_cert, options.user_key, "--user-cert and --user-key")
        self._pinned = _certificate(options.server_cert) if options.server_cert else None
        #: The certificate that the server must trust, once a secure channel has been tried.
        self.shown: Path | None = None
        self._warned = False

    async def connect(self) -> Client:
        """A client with an active session, which the caller must disconnect."""
        # An endpoint's own address is not used: it often names a host that only the server knows.
        offered = await self._client().connect_and_get_server_endpoints()
        endpoint = self._choose(offered)
        client = self._client()
        if endpoint.SecurityMode != ua.MessageSecurityMode.None_:
            await self._secure(client, endpoint)
        self._sign_in(client, endpoint)
        await client.connect()
        return client

    def _client(self) -> Client:
        client = Client(self.address, _TIMEOUT_SECONDS, _PROBE_SECONDS)
        client.name = "topostream"
        client.description = "topostream"
        client.application_uri = f"urn:{socket.gethostname()}:topostream"
        client.session_timeout = 1000 * _SESSION_SECONDS
        return client

    def _choose(self, offered: list[ua.EndpointDescription]) -> ua.EndpointDescription:
        plain = [each for each in offered if each.SecurityMode == ua.MessageSecurityMode.None_]
        secure = [each for each in offered if each.SecurityPolicyUri in _POLICIES]
        order = list(_POLICIES)
        secure.sort(
            key=lambda each: (each.SecurityMode, order.index(each.SecurityPolicyUri)), reverse=True
        )
        if (security := self._options.security) != "auto":
            fitting = [each for each in plain + secure if each.SecurityMode == _MODES[security]]
        elif self._pinned:
            fitting = secure
        elif self._own or any(map(self._bares_password, plain)):
            fitting = secure + plain
        else:
            fitting = plain + secure
        if not fitting:
            names = {
                f"{each.SecurityMode.name.rstrip('_')} with {_policy_name(each)}"
                for each in offered
            }
            raise SetupError(f"the server offers no such security, but: {', '.join(sorted(names))}")
        return next((each for each in fitting if self._token(each)), fitting[0])

    def _token(self, endpoint: ua.EndpointDescription) -> ua.UserTokenPolicy | None:
        """How the user would sign in there. The bridge's own certificate may stand in for none."""
        kinds = [ua.UserTokenType.Anonymous]
        if self._username:
            kinds = [ua.UserTokenType.UserName]
        elif self._user:
            kinds = [ua.UserTokenType.Certificate]
        elif self._own:
            kinds.append(ua.UserTokenType.Certificate)
        tokens = endpoint.UserIdentityTokens or []
        return next((each for kind in kinds for each in tokens if each.TokenType == kind), None)

    def _bares_password(self, endpoint: ua.EndpointDescription) -> bool:
        token = self._token(endpoint)
        if not (self._password and token) or endpoint.SecurityMode == _MODES["encrypt"]:
            return False
        return (token.SecurityPolicyUri or endpoint.SecurityPolicyUri) not in _POLICIES

    def _sign_in(self, client: Client, endpoint: ua.EndpointDescription) -> None:
        token = self._token(endpoint)
        if not token:
            flags = {
                ua.UserTokenType.UserName: "--username",
                ua.UserTokenType.Certificate: "--user-cert",
            }
            ways = {flags.get(each.TokenType) for each in endpoint.UserIdentityTokens or []}
            advice = " or ".join(sorted(filter(None, ways))) or "neither --username nor --user-cert"
            raise SetupError(f"the server does not allow this way of signing in; give {advice}")
        if token.TokenType == ua.UserTokenType.UserName:
            client.set_user(self._username)
            client.set_password(self._password)
        elif token.TokenType == ua.UserTokenType.Certificate and (pair := self._user or self._own):
            client.user_certificate, client.user_private_key = pair
        if self._bares_password(endpoint) and not self._warned:
            log.warning("the password goes to %s unencrypted", self.address)
            self._warned = True

    async def _secure(self, client: Client, endpoint: ua.EndpointDescription) -> None:
        theirs = uacrypto.x509_from_der(endpoint.ServerCertificate)
        if theirs is None:
            raise SetupError("the server's secure endpoint has no certificate")
        self._check_server(theirs)
        self.shown = self._options.cert_file or self._options.folder / "certificate.der"
        certificate, key = self._own or _made(self.shown, client.application_uri)
        # A server refuses a client whose URI is not the one in its certificate.
        client.application_uri = _uri(certificate) or client.application_uri
        await client.set_security(
            _POLICIES[endpoint.SecurityPolicyUri],
            certificate.public_bytes(_DER),
            key.private_bytes(
                _DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            ),
            server_certificate=theirs.public_bytes(_DER),
            mode=endpoint.SecurityMode,
        )

    def _check_server(self, theirs: x509.Certificate) -> None:
        """It must be the one that was given, or else the one that this address first showed."""
        name = hashlib.sha256(self.address.encode()).hexdigest()[:16]
        path = self._options.server_cert or self._options.folder / f"server-{name}.der"
        shown = theirs.public_bytes(_DER)
        thumbprint = hashlib.sha1(shown, usedforsecurity=False).hexdigest().upper()
        if not (self._pinned or path.exists()):
            _write(path, shown)
            log.info(
                "trusting the server's certificate from now on; its thumbprint is %s", thumbprint
            )
        if (self._pinned or _certificate(path)) != theirs:
            raise SetupError(
                f"the server's certificate, with the thumbprint {thumbprint}, is not the one in "
                f"{path}; if it was renewed, {'replace' if self._pinned else 'delete'} that file"
            )


def _policy_name(endpoint: ua.EndpointDescription) -> str:
    return str(endpoint.SecurityPolicyUri).rpartition("#")[2]


def _uri(certificate: x509.Certificate) -> str | None:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except x509.ExtensionNotFound:
        return None
    return next(iter(names.value.get_values_for_type(x509.UniformResourceIdentifier)), None)


def _certificate(path: Path) -> x509.Certificate:
    try:
        data = path.read_bytes()
        is_pem = b"-----BEGIN" in data
        return (x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate)(data)
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise SetupError(f"{path} is not a certificate in PEM or DER") from None


def _pair(
    cert_file: Path | None, key_file: Path | None, flags: str
) -> tuple[x509.Certificate, Any] | None:
    if not (cert_file or key_file):
        return None
    if not (cert_file and key_file):
        raise SetupError(f"{flags} go together")
    certificate = _certificate(cert_file)
    try:
        data = key_file.read_bytes()
        is_pem = b"-----BEGIN" in data
        load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
        key = load(data, None)
    except OSError as error:
        raise SetupError(f"cannot read {key_file}: {error.strerror}") from None
    except (ValueError, TypeError):
        raise SetupError(f"{key_file} is not a key in PEM or DER without a passphrase") from None
    if key.public_key() != certificate.public_key():
        raise SetupError(f"{key_file} is not the key of {cert_file}")
    return certificate, key


def _made(path: Path, uri: str) -> tuple[x509.Certificate, Any]:
    """The bridge's self-signed certificate. It is made once, as servers must trust it."""
    key_file = path.with_name("key.pem")
    if not path.exists():
        key = cert_gen.generate_private_key()
        host = socket.gethostname().encode("ascii", "ignore").decode()
        names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(uri), x509.DNSName(host)]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        certificate = cert_gen.generate_self_signed_app_certificate(
            key, "topostream", {"organizationName": "topostream"}, names, uses, _CERTIFICATE_DAYS
        )
        _write(key_file, cert_gen.dump_private_key_as_pem(key))
        _write(path, certificate.public_bytes(_DER))
        log.info("made a certificate for the server to trust: %s", path)
    pair = _pair(path, key_file, "")
    assert pair
    return pair


def _write(path: Path, data: bytes) -> None:
    partial = path.with_suffix(f".{os.getpid()}.partial")
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial.touch(mode=0o600)
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise SetupError(f"cannot write {path}: {error.strerror}") from None
