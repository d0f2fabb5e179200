"""How a notification target is known without its URL, which holds passwords."""

import functools
import hashlib
import re
from urllib.parse import unquote

from eluwatch.daemon.wire import printable

# In most other schemes, what stands in the place of the host is a token.
_WITH_HOST = re.compile(r"(mailto|json|xml|form|http|gotify|mmost|rocket|apprise|mqtt)s?")
_URL = re.compile(r"\w+://(?:[^/?#]*@)?(?P<host>(?:[\w.-]+|\[[0-9a-fA-F:]+\])(?::\d+)?)(?P<rest>[/?].*)?")
_ADDRESS_OPTION = re.compile(r"[?&](to|from|cc|bcc|reply|user|pass|password)=([^&]*)")


@functools.lru_cache(maxsize=256)
def digest(url: str) -> str:
    # Slow on purpose: the label gives most of the URL, so a quick hash would let a password be guessed.
    secret = url.encode(errors="surrogatepass")
    return hashlib.scrypt(secret, salt=b"eluwatch target", n=2**13, r=8, p=1, dklen=16).hex()


def label(url: str) -> str:
    """What may be shown: only the parts that are known to be harmless, never all but the known secrets."""
    scheme = match[1].lower() if (match := re.match(r"(\w+)://", url)) else ""
    parts = _URL.fullmatch(url)
    rest = parts["rest"] or "" if parts else ""
    # A stray @ further on means that a password with / or ? in it has been taken for the host.
    if not parts or not _WITH_HOST.fullmatch(scheme) or "@" in _ADDRESS_OPTION.sub("", rest):
        return f"{scheme}://... ({digest(url)[:4]})"
    recipients = dict(_ADDRESS_OPTION.findall(rest)).get("to") if scheme.startswith("mailto") else None
    return printable(f"{scheme}://{parts['host']}" + (f" to {unquote(recipients)}" if recipients else ""))
