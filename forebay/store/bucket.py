"""Objects under a prefix in S3, or in any other service that obstore knows."""

from __future__ import annotations

import math
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from typing import Any, TypeVar

import obstore
from obstore import exceptions
from obstore.store import from_url

from forebay.errors import ForebayError, StorageError, refuse

Result = TypeVar("Result")
# A service that has answered once is waited for longer than one that may be a typing error.
FIRST_PATIENCE_SECONDS, PATIENCE_SECONDS = 15, 180
# A download may take as long as its bytes keep coming. An upload shows no such sign of life, so
# it goes in parts, and only a few at once, lest they share a slow link until none is in time.
SILENCE_SECONDS, _DOWNLOAD_SECONDS = 30, 6 * 3600
_UPLOAD_UNIT_BYTES = 512 << 10  # each of these in a request allows it one more such silence
PART_BYTES = 5 << 20  # the least that S3 takes
_SMALL_BYTES, _PARTS_AT_ONCE = 64 << 10, 4
_upload_turns = threading.BoundedSemaphore(4)
_multipart_turn = threading.Lock()
_have_answered: set[tuple[str, str]] = set()  # by endpoint and bucket, in this process
_SECRET_NAME = re.compile(r"(AWS|AZURE|GOOGLE)_.*(KEY|KEY_ID|SECRET|TOKEN)$")
_DENIED = re.compile(r"\b40[13] (Forbidden|Unauthorized)|ExpiredToken|InvalidToken")
_LASTING = re.compile(
    r"status code: (?!408|409|429)(3\d\d|4\d\d|501)\b(?!.*(RequestTimeout|NoSuchUpload))", re.S
)
_KEY_SOURCES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)
_SET_KEYS = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY to keys that may use this bucket"


class _Conflict(Exception):
    """The service turned a write down for another that was under way, and neither was kept."""


class Bucket:
    def __init__(self, url: str) -> None:
        self._url, self._is_s3 = url, url.startswith(("s3://", "s3a://"))
        self._is_remote = not url.startswith(("file:", "memory:"))
        no_role = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
        if self._is_s3 and no_role and not any(map(os.environ.get, _KEY_SOURCES)):
            raise refuse(url, "", "there are no credentials", _SET_KEYS)
        names = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT") if self._is_s3 else ()
        self._endpoint = next(filter(None, map(os.environ.get, names)), "")
        self._service = self._endpoint, url.partition("://")[2].partition("/")[0]
        self._clients: dict[tuple[int, int], Any] = {}
        self._client(self._patience_seconds())

    def _patience_seconds(self) -> int:
        return PATIENCE_SECONDS if self._service in _have_answered else FIRST_PATIENCE_SECONDS

    def _client(self, patience_seconds: int, upload_seconds: int = 0) -> Any:
        kind = (patience_seconds, upload_seconds) if self._is_remote else (0, 0)
        if kind not in self._clients:
            try:
                self._clients[kind] = from_url(self._url, **self._options(*kind))
            except (exceptions.BaseError, ValueError) as error:
                fix = "Give a folder, or a URL such as s3://bucket/prefix"
                raise refuse(self._url, "", _first_line(error), fix) from None
        return self._clients[kind]

    def _options(self, patience_seconds: int, upload_seconds: int) -> dict[str, Any]:
        if not self._is_remote:
            return {}
        client: dict[str, Any] = {}
        if not (self._is_s3 and os.environ.get("AWS_TIMEOUT")):
            client["timeout"] = timedelta(seconds=upload_seconds or _DOWNLOAD_SECONDS)
            if not upload_seconds:
                client["read_timeout"] = timedelta(seconds=SILENCE_SECONDS)
        if (self._endpoint or self._url).startswith("http://"):
            client["allow_http"] = True
        retries = {
            "max_retries": 1000,
            "retry_timeout": timedelta(seconds=patience_seconds),
            "backoff": {
                "init_backoff": timedelta(seconds=0.1),
                "max_backoff": timedelta(seconds=2),
                "base": 2,
            },
        }
        options = {"client_options": client, "retry_config": retries}
        return options | ({"endpoint": self._endpoint} if self._endpoint else {})

    def _ask(self, request: Callable[[Any], Result], upload_seconds: int = 0) -> Result:
        """Make a request that may safely be repeated, until it is answered or patience runs out.

        obstore repeats most by itself, but no conflict, and not all whose connection broke.
        """
        # An upload that was lost shows only when its time is up, and must then still be repeated.
        patience_seconds, pause_seconds = self._patience_seconds() + upload_seconds, 0.1
        client = self._client(patience_seconds, upload_seconds)
        deadline = time.monotonic() + patience_seconds
        while True:
            try:
                result = request(client)
            except (exceptions.BaseError, OSError, _Conflict) as error:
                failure = self._explained(error)
                may_pass = isinstance(failure, StorageError) and self._may_pass(error)
                if not may_pass or time.monotonic() > deadline:
                    # The service's own answer may repeat a key, so it is not chained.
                    raise failure from None
            else:
                _have_answered.add(self._service)
                return result
            time.sleep(pause_seconds)
            pause_seconds = min(2 * pause_seconds, 2.0)

    def _may_pass(self, error: Exception) -> bool:
        if isinstance(error, _Conflict | exceptions.AlreadyExistsError):
            return self._is_remote
        of_the_network = isinstance(error, exceptions.GenericError | OSError)
        return self._is_remote and of_the_network and not _LASTING.search(str(error))

    def _explained(self, error: Exception) -> ForebayError:
        # obstore has no type for a missing bucket or a dead endpoint, so its text must tell.
        text = str(error)
        if "NoSuchBucket" in text:
            return refuse(self._url, "", "there is no such bucket", "Create it, or correct the URL")
        denied = (exceptions.PermissionDeniedError, exceptions.UnauthenticatedError)
        if isinstance(error, denied) or _DENIED.search(text):
            fix = _SET_KEYS if self._is_s3 else "Check them"
            return refuse(self._url, "", "access is denied with these credentials", fix)
        if "error sending request" in text:
            return StorageError(
                f"{self._url}: the object store does not answer. Check its endpoint and the network."
            )
        return StorageError(f"{self._url}: {_first_line(error)}")

    def native(self) -> Any:
        return self._client(PATIENCE_SECONDS)

    def get(self, key: str) -> bytes | None:
        return self._ask(lambda client: _content(client, key))

    def put(self, key: str, data: bytes, durable: bool = False) -> None:
        def send(client: Any) -> None:
            obstore.put(
                client,
                key,
                data,
                use_multipart=len(data) > PART_BYTES,
                chunk_size=PART_BYTES,
                max_concurrency=_PARTS_AT_ONCE,
            )

        if len(data) <= _SMALL_BYTES:
            self._ask(send)
            return
        units = math.ceil(min(len(data), PART_BYTES) / _UPLOAD_UNIT_BYTES)
        with _multipart_turn if len(data) > PART_BYTES else _upload_turns:
            self._ask(send, upload_seconds=units * SILENCE_SECONDS)

    def create(self, key: str, data: bytes) -> bool:
        def send(client: Any) -> bool:
            with suppress(exceptions.AlreadyExistsError):
                obstore.put(client, key, data, mode="create")
                return True
            # obstore says the same of S3's 409, which only means "try again".
            if (found := _content(client, key)) is None:
                raise _Conflict(f"writes of {key} keep colliding with others")
            # A request that was repeated after a lost answer finds its own object.
            return found == data

        return self._ask(send)

    def sync(self) -> None:
        """An object is durable once its write has returned."""

    def sizes(self, prefix: str) -> dict[str, int]:
        listing = self._ask(lambda client: obstore.list(client, prefix or None).collect())
        return {entry["path"]: entry["size"] for entry in listing}

    def children(self, prefix: str) -> list[str]:
        listing = self._ask(lambda client: obstore.list_with_delimiter(client, prefix or None))
        paths = [*listing["common_prefixes"], *(entry["path"] for entry in listing["objects"])]
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def is_empty(self) -> bool:
        return self._ask(lambda client: not any(obstore.list(client, chunk_size=1)))

    def delete(self, keys: list[str]) -> None:
        def send(client: Any) -> None:
            with suppress(FileNotFoundError):
                obstore.delete(client, keys)

        if keys:
            self._ask(send)

    def delete_under(self, prefix: str) -> None:
        self.delete(list(self.sizes(prefix)))


def _content(client: Any, key: str) -> bytes | None:
    with suppress(FileNotFoundError):
        return bytes(obstore.get(client, key).bytes())
    return None


def _first_line(error: Exception) -> str:
    text = (str(error).strip() or type(error).__name__).splitlines()[0].partition("<?xml")[0]
    for name, value in os.environ.items():
        if value and _SECRET_NAME.match(name):
            text = text.replace(value, "***")
    return re.sub(r"\?\S+", "", re.sub(r"://[^/\s]*@", "://", text)).rstrip(": ")
