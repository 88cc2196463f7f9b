"""Secrets and certificates, read from where the config says, with errors that never quote them."""

import ssl
from pathlib import Path

from pydantic import SecretStr

from adapters.errors import UserError
from adapters.kafka_config import TlsConfig


def secret(value: SecretStr | None, file: Path | None) -> str | None:
    if file is None:
        return value.get_secret_value() if value is not None else None
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        raise UserError(f"Cannot read the secret in {file}: {getattr(error, 'strerror', 'not UTF-8')}.") from None


def tls_context(tls: TlsConfig, table: str = "kafka.tls") -> ssl.SSLContext:
    for key in "ca_file", "cert_file", "key_file":
        if (path := getattr(tls, key)) and not path.is_file():
            raise UserError(f"{table}.{key}: there is no file {path}.")
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except ssl.SSLError:
        raise UserError(f"{table}.ca_file: {tls.ca_file} holds no certificate in PEM form.") from None
    try:
        if tls.cert_file:
            # Given no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, secret(tls.key_password, tls.key_password_file) or "")
    except ssl.SSLError:
        raise UserError(f"{table}: cert_file and key_file are no PEM pair, or the key's password is wrong.") from None
    return context
