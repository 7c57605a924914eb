"""The real S3 server, behind a link that is slow, breaks, or answers as AWS may."""

import random
import time

import pytest

import forebay
from forebay.errors import StorageError
from forebay.store import bucket, claims
from forebay.store.objects import Objects
from forebay.store.store import Store
from tests.production.services import until
from tests.production.studies import SETTINGS, assert_same_numbers


def writes(link):
    return [request for request in link.requests if request.method != "GET"]


def test_faults_all_through_a_run_change_no_number(study_case, unbroken, s3, link):
    rng = random.Random(0)
    link.fault = lambda _: rng.choice(["drop", "lose", 409, 503]) if rng.random() < 0.1 else None
    forebay.run(study_case, s3, settings=SETTINGS, workers=1)
    link.fault = lambda _: None
    assert_same_numbers(s3, unbroken)


@pytest.mark.parametrize("fault", ["drop", "lose", 409, 503])
def test_a_store_is_not_in_use_although_each_write_fails_at_first(fault, s3, link):
    def first_try_fails(request):
        if request.method != "GET" and request not in tried:
            tried.add(request)
            return fault
        return None

    tried, link.fault = set(), first_try_fails
    for turn in range(2):
        with Store(s3, create=True).claimed() as store:
            store.commit("validate", {"turn": turn})
    assert Store(s3).steps == {"validate": {"turn": 1}}
    assert list(store.objects.sizes("claims")) == ["claims/2.json"]


def test_a_conflict_that_never_ends_is_a_fault_of_storage(s3, link, monkeypatch):
    store = Store(s3, create=True)
    monkeypatch.setattr(bucket, "PATIENCE_SECONDS", 1)
    link.fault = lambda request: 409 if request.method == "PUT" else None
    with pytest.raises(StorageError, match="keep colliding"), store.claimed():
        pass


def test_a_refusal_is_not_repeated(s3, link):
    link.fault = lambda request: 400
    with pytest.raises(StorageError, match="400"):
        Objects(s3).put("key", b"data")
    assert len(link.requests) == 1


def test_a_service_that_has_answered_is_waited_for_by_the_next_step_too(s3, link, monkeypatch):
    monkeypatch.setattr(bucket, "FIRST_PATIENCE_SECONDS", 1)
    Objects(s3).put("key", b"data")
    link.go_down(4)
    assert Objects(s3).get("key") == b"data"


def test_a_large_object_crosses_a_slow_link_that_breaks(s3, link, monkeypatch):
    monkeypatch.setattr(bucket, "SILENCE_SECONDS", 2)
    data, broken = random.Random(0).randbytes(22 << 20), iter(["drop"])
    link.bytes_a_second = 7 << 20
    link.fault = lambda request: next(broken, None) if "partNumber=2" in request.path else None
    Objects(s3).put("large", data)
    parts = [request.size for request in link.requests if request.method == "PUT"]
    assert (len(parts), max(parts)) == (5 + 1, 5 << 20)
    link.requests.clear()
    assert Objects(s3).get("large") == data
    assert len(link.requests) == 1


@pytest.mark.parametrize("size", [10, 100_000])
def test_a_request_that_vanishes_is_repeated(size, s3, link, monkeypatch):
    monkeypatch.setattr(bucket, "SILENCE_SECONDS", 2)
    faults = {"PUT": iter(["hang"]), "GET": iter(["hang"])}
    link.fault = lambda request: next(faults[request.method], None)
    Objects(s3).put("key", bytes(size))
    assert Objects(s3).get("key") == bytes(size)


def test_a_claim_writes_only_to_answer_a_rival(s3, link, monkeypatch):
    monkeypatch.setattr(claims, "RENEWAL_SECONDS", 0.02)

    def stay_for_ten_renewals():
        link.requests.clear()
        until(lambda: len(link.requests) > 10, "renewals")

    with Store(s3, create=True).claimed() as store:
        stay_for_ten_renewals()
        assert writes(link) == []
        with pytest.raises(claims.StoreInUse, match="in use"), Store(s3).claimed():
            pass
        stay_for_ten_renewals()
        assert writes(link) == []
        assert list(store.objects.sizes("claims")) == ["claims/1.json"]


def test_an_outage_does_not_hand_a_live_claim_to_a_rival(s3, link, monkeypatch):
    def go_down_on_the_knock(request):
        if request.path.endswith(".knock"):
            link.go_down(5)
            link.fault = lambda request: None

    monkeypatch.setattr(claims, "LEASE_SECONDS", 4.9)
    monkeypatch.setattr(claims, "RENEWAL_SECONDS", 0.1)
    with Store(s3, create=True).claimed() as store:
        link.fault, started = go_down_on_the_knock, time.monotonic()
        with pytest.raises(claims.StoreInUse, match="in use"), Store(s3).claimed():
            pass
        assert time.monotonic() - started > claims.LEASE_SECONDS, "the outage outlasted the lease"
        store.commit()
