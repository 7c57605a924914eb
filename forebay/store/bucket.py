"""Objects under a prefix in S3, or in any other service that obstore knows."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

import obstore
from obstore import exceptions
from obstore.store import from_url

from forebay.errors import ForebayError, StorageError, refuse

# A service that has answered once is waited for longer than one that may be a typing error.
FIRST_PATIENCE_SECONDS, PATIENCE_SECONDS = 15, 180
_SECRET_NAME = re.compile(r"(AWS|AZURE|GOOGLE)_.*(KEY|KEY_ID|SECRET|TOKEN)$")
_DENIED = re.compile(r"\b40[13] (Forbidden|Unauthorized)|ExpiredToken|InvalidToken")
_KEY_SOURCES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)
_SET_KEYS = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY to keys that may use this bucket"


class Bucket:
    def __init__(self, url: str) -> None:
        self._url, self._is_s3 = url, url.startswith(("s3://", "s3a://"))
        no_role = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
        if self._is_s3 and no_role and not any(map(os.environ.get, _KEY_SOURCES)):
            raise refuse(url, "", "there are no credentials", _SET_KEYS)
        self._patient = self._connect(PATIENCE_SECONDS)
        self._backend = self._connect(FIRST_PATIENCE_SECONDS)

    def _connect(self, patience_seconds: int) -> Any:
        options: dict[str, Any] = {}
        if not self._url.startswith(("file:", "memory:")):
            options["retry_config"] = {
                "max_retries": 1000,
                "retry_timeout": timedelta(seconds=patience_seconds),
                "backoff": {
                    "init_backoff": timedelta(seconds=0.1),
                    "max_backoff": timedelta(seconds=2),
                    "base": 2,
                },
            }
        names = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT") if self._is_s3 else ()
        endpoint = next(filter(None, map(os.environ.get, names)), "")
        if endpoint:
            options["endpoint"] = endpoint
        if (endpoint or self._url).startswith("http://"):
            options["client_options"] = {"allow_http": True}
        try:
            return from_url(self._url, **options)
        except (exceptions.BaseError, ValueError) as error:
            fix = "Give a folder, or a URL such as s3://bucket/prefix"
            raise refuse(self._url, "", _first_line(error), fix) from None

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except (exceptions.BaseError, OSError) as error:
            # The service's own answer may repeat a key, so it is not chained.
            raise self._explained(error) from None
        self._backend = self._patient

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
        return self._patient

    def get(self, key: str) -> bytes | None:
        with self._translating(), suppress(FileNotFoundError):
            return bytes(obstore.get(self._backend, key).bytes())
        return None

    def put(self, key: str, data: bytes, durable: bool = False) -> None:
        with self._translating():
            obstore.put(self._backend, key, data, use_multipart=len(data) > 1 << 28)

    def create(self, key: str, data: bytes) -> bool:
        with self._translating(), suppress(exceptions.AlreadyExistsError):
            obstore.put(self._backend, key, data, mode="create")
            return True
        # A request that was repeated after a lost answer finds its own object.
        return self.get(key) == data

    def sync(self) -> None:
        """An object is durable once its write has returned."""

    def sizes(self, prefix: str) -> dict[str, int]:
        with self._translating():
            listing = obstore.list(self._backend, prefix or None).collect()
            return {entry["path"]: entry["size"] for entry in listing}

    def is_empty(self) -> bool:
        with self._translating():
            return not any(obstore.list(self._backend, chunk_size=1))

    def delete(self, keys: list[str]) -> None:
        if keys:
            with self._translating(), suppress(FileNotFoundError):
                obstore.delete(self._backend, keys)

    def delete_under(self, prefix: str) -> None:
        self.delete(list(self.sizes(prefix)))


def _first_line(error: Exception) -> str:
    text = (str(error).strip() or type(error).__name__).splitlines()[0].partition("<?xml")[0]
    for name, value in os.environ.items():
        if value and _SECRET_NAME.match(name):
            text = text.replace(value, "***")
    return re.sub(r"\?\S+", "", re.sub(r"://[^/\s]*@", "://", text)).rstrip(": ")
