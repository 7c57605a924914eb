"""Posts a message to the operator's webhook. It never raises, never hangs, and never logs the URL."""

from __future__ import annotations

import logging
import os
import threading
import time
from typing import Any

import httpx

from forebay.errors import InputError, refuse

URL, AUTHORIZATION = "FOREBAY_WEBHOOK_URL", "FOREBAY_WEBHOOK_AUTHORIZATION"
PATIENCE_SECONDS, _REQUEST_SECONDS = 20.0, 8.0
PAUSES_SECONDS = (1.0, 3.0)
_THREAD = "forebay-webhook"
_HTTP_LOGGERS = ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy")


def configured_url() -> httpx.URL | None:
    if not (text := os.environ.get(URL, "").strip()):
        return None
    try:
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host:
            return url
    except (httpx.InvalidURL, ValueError):
        pass
    raise refuse(URL, "", "it is no URL", "Give one that starts with https://")


def without_secrets(text: str) -> str:
    for name in (URL, AUTHORIZATION):
        if secret := os.environ.get(name, "").strip():
            text = text.replace(secret, "***")
    return text


def post(message: dict[str, Any]) -> str | None:
    """Return why the message was not delivered; None if it was, or if there is no webhook."""
    try:
        url = configured_url()
    except InputError as error:
        return str(error)
    if url is None:
        return None
    for name in _HTTP_LOGGERS:
        logging.getLogger(name).addFilter(_is_not_of_the_webhook)
    faults: list[str | None] = [f"it did not answer in {PATIENCE_SECONDS:g} s"]

    def deliver() -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        for pause_seconds in (0.0, *PAUSES_SECONDS):
            if time.monotonic() + pause_seconds > deadline:
                return
            time.sleep(pause_seconds)
            fault, may_pass = _attempt(url, message)
            faults.append(fault)
            if not may_pass:
                return

    # No timeout of a request covers a slow name lookup, or an answer that comes byte by byte.
    sender = threading.Thread(target=deliver, name=_THREAD, daemon=True)
    sender.start()
    sender.join(PATIENCE_SECONDS)
    return faults[-1]


def _attempt(url: httpx.URL, message: dict[str, Any]) -> tuple[str | None, bool]:
    """Return what went wrong, if anything, and whether another attempt may do better."""
    authorization = os.environ.get(AUTHORIZATION, "").strip()
    headers = {"Authorization": authorization} if authorization else {}
    try:
        with httpx.stream(
            "POST", url, json=message, headers=headers, timeout=_REQUEST_SECONDS
        ) as answer:
            if answer.is_success:
                return None, False
            may_pass = answer.is_server_error or answer.status_code in (408, 429)
            return f"it answered {answer.status_code}", may_pass
    except Exception as error:  # its text may hold the URL or the header
        return f"it could not be reached ({type(error).__name__})", True


def _is_not_of_the_webhook(record: logging.LogRecord) -> bool:
    """httpx logs each request's URL, and a webhook's URL is its password."""
    return record.threadName != _THREAD
