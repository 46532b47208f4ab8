"""TLS to a broker, and what to do when its certificate is refused."""

import ssl
from pathlib import Path
from typing import NoReturn

# OpenSSL's X509_V_ERR codes.
_OUT_OF_DATE = (9, 10)
_WRONG_NAME = (62, 64)
# Those of the checks against RFC 5280 that Python makes from 3.13 on, such as for key usage.
_STRICT = range(78, 95)


def context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None, lenient: bool = False
) -> ssl.SSLContext:
    """Checks the broker's chain, dates and name, and its certificates' form unless `lenient`."""
    try:
        made = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            made.load_cert_chain(cert_file, key_file, _refuse_password)
    except OSError as error:
        files = ", ".join(str(each) for each in (ca_file, cert_file, key_file) if each)
        raise ValueError(f"cannot load the certificates ({files}): {error}") from None
    if lenient:
        made.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return made


def _refuse_password() -> NoReturn:
    raise ValueError("the private key is encrypted; give --key-file one that is not")


def explanation(error: ssl.SSLCertVerificationError, lenient: bool) -> str:
    if error.verify_code in _STRICT and not lenient:
        advice = (
            "it fails the strict checks of Python 3.13 and later. Have it reissued, or pass "
            "--lenient-tls, which still checks its signature, dates and name"
        )
    elif error.verify_code in _WRONG_NAME:
        advice = "give --broker a host that the certificate names"
    elif error.verify_code in _OUT_OF_DATE:
        advice = "check its dates, and this machine's clock"
    else:
        advice = "give its authority's certificate with --ca-file"
    return f"the broker's certificate was refused ({error.verify_message.rstrip('.')}): {advice}"
