"""Fetching a file by its address."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ermcli.errors import StataError

TIMEOUT = 30.0  # seconds of silence from the server


def is_url(name: str) -> bool:
    return name.lower().startswith(("http://", "https://"))


@contextlib.contextmanager
def downloaded(url: str) -> Iterator[Path]:
    """A temporary copy of the file."""
    with tempfile.TemporaryDirectory(prefix="ermcli") as folder:
        path = Path(folder, "download")
        _fetch(url, path)
        try:
            yield path
        except StataError as error:
            raise StataError(error.code, error.message.replace(str(path), url)) from None


def _fetch(url: str, path: Path) -> None:
    from http.client import HTTPException, InvalidURL
    from urllib.error import HTTPError, URLError
    from urllib.parse import quote
    from urllib.request import Request, build_opener

    try:
        request = Request(quote(url, safe="%/:=&?~#+!$,;'@()*[]"), headers={"User-Agent": "ermcli"})
        with build_opener().open(request, timeout=TIMEOUT) as response, open(path, "wb") as copy:
            shutil.copyfileobj(response, copy)
            if response.length:
                raise StataError(677, f"the download of {url} broke off with {response.length:,} bytes to go")
    except HTTPError as error:
        error.close()
        if error.code in (404, 410):
            raise StataError(601, f"file {url} not found") from None
        raise StataError(672, f"server refused to send file {url}: {error.code} {error.reason}") from None
    except (ValueError, InvalidURL) as error:
        raise StataError(198, f"invalid address {url}: {error}") from None
    except (OSError, HTTPException) as error:
        raise _unreachable(url, error.reason if isinstance(error, URLError) else error) from None


def _unreachable(url: str, reason: object) -> StataError:
    from socket import gaierror

    advice = "if you are offline, use a copy of the file on disk"
    if isinstance(reason, TimeoutError):
        return StataError(2, f"connection timed out: {url} was silent for {TIMEOUT:g} seconds; {advice}")
    if isinstance(reason, gaierror):
        return StataError(631, f"host not found for {url}; {advice}")
    return StataError(677, f"remote connection failed for {url}: {getattr(reason, 'strerror', '') or reason}; {advice}")
