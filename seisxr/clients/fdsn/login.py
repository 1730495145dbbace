"""Credentials: checking them, and keeping them out of everything that is shown or saved."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from typing import Any, Literal

from seisxr.clients.fdsn.servers import is_loopback
from seisxr.formats.common.text import decode_text
from seisxr.io.files.sources import explaining
from seisxr.model.errors import SeisFileNotFoundError, SeisTypeError, SeisValueError

Token = str | os.PathLike[str]

_BEARER = re.compile(r"[A-Za-z0-9_+-][A-Za-z0-9._~+/-]*=*")
_FILE_NAME = re.compile(
    r"""[^.]+\.[a-z]{1,5}  # one ending
    | .*\.(asc|txt|json|jwt|pem|key|gpg|pgp|dat)
    | .*/.*\..* | .*\..*/.*  # a token has dots or slashes, but not both
    | (?=.*/)(.{1,31}|[^A-Z]*|[^0-9]*)  # too short or too plain for base64
    | (eida[_-]?)?token""",
    re.VERBOSE,
)
_LARGEST_TOKEN = 1 << 16
_DISTINCT = 8  # characters


@dataclass(frozen=True, repr=False)
class Login:
    """A password with its user, or a token."""

    kind: Literal["digest", "eida", "bearer"]
    secret: str
    user: str = ""

    def __repr__(self) -> str:
        return f"<{self.kind} login>"

    def hide(self, text: bytes) -> bytes:
        """Blank out the credentials in a reply: an error page may quote the request."""
        lines = [line for line in self.secret.splitlines() if len(line) >= _DISTINCT]
        for secret in (word.encode() for word in (self.secret, *lines, self.user)):
            if len(secret) >= _DISTINCT:
                text = text.replace(secret, b"***")
            elif secret and b"\0" not in text:  # among records, a short word is a code or chance
                text = re.sub(rb"(?<!\w)" + re.escape(secret) + rb"(?!\w)", b"***", text)
        return re.sub(rb'\b(username|response)="[^"]*"', rb'\1="***"', text)


def make_login(
    url: str, user: str | None, password: str | None, token: Token | None
) -> Login | None:
    """Check the credentials that are to go to `url`. No message quotes them."""
    if token is not None and (user is not None or password is not None):
        raise SeisValueError("Give user and password, or token, but not both.")
    if token is not None:
        if not url.startswith("https://") and not is_loopback(url):
            raise SeisValueError(f"A token would travel to {url} unencrypted. Use an https URL.")
        return read_token(token)
    if user is None and password is None:
        return None
    if not (isinstance(user, str) and isinstance(password, str) and user and password):
        raise SeisValueError("A login needs both user and password, as text.")
    if not re.fullmatch(r"[ !#-\[\]-~]+", user):
        raise SeisValueError("A user name must be plain ASCII, without quotes or backslashes.")
    return Login("digest", password, user)


def digest_auth(login: Login) -> Any:
    """Give the object with which requests answers a Digest challenge."""
    from requests.auth import HTTPDigestAuth

    class Digest(HTTPDigestAuth):
        def handle_401(self, r: Any, **options: Any) -> Any:
            if "digest" in r.headers.get("WWW-Authenticate", "").lower() and not r.ok:
                r.raw.close()  # requests would read the challenge's body, however long it is
            return super().handle_401(r, **options)

    return Digest(login.user, login.secret)


def read_token(token: Token) -> Login:
    """Read a token, or the file that holds it."""
    if not isinstance(token, str | os.PathLike):
        raise SeisTypeError(f"token is text or the path of a file, not a {type(token).__name__}.")
    path = os.path.expanduser(token)
    if not isinstance(token, str) or os.path.isfile(path):
        with explaining("The token file"), open(path, "rb") as file:
            token = decode_text(file.read(_LARGEST_TOKEN + 1))
    elif len(token) < _LARGEST_TOKEN and _BEARER.fullmatch(token) and _FILE_NAME.fullmatch(token):
        raise SeisFileNotFoundError(
            "token looks like the name of a file, and there is no such file. "
            "If it is the token itself, put 'Bearer ' before it."
        )
    text = token.replace("\r\n", "\n").strip().strip("\ufeff")
    if len(text) < _LARGEST_TOKEN:
        if text.startswith("-----BEGIN PGP"):
            return Login("eida", text + "\n")
        if _BEARER.fullmatch(text := text.removeprefix("Bearer ")):
            return Login("bearer", text)
    raise SeisValueError(
        "token is not an EIDA token (a PGP message), a bearer token, or a file that holds one."
    )
