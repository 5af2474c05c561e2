"""Tokens for Amazon MSK. tests/learner/test_security.py takes them to a broker."""

import sys
import time

import pytest

from streambma.errors import SettingsError
from streambma.kafka import msk
from streambma.kafka.msk import MskTokens
from tests.kafka import aws

REGION = "eu-west-1"


@pytest.fixture(autouse=True)
def credentials(monkeypatch, tmp_path):
    aws.use_made_up_credentials(monkeypatch, tmp_path)


def test_a_token_is_shared_then_renewed_and_outlasts_a_lack_of_credentials(monkeypatch, caplog):
    caplog.set_level("WARNING", "streambma")
    tokens = MskTokens(REGION)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "NEXT")
    assert aws.signer_of(tokens.token()[0], REGION) == aws.KEY_ID
    monkeypatch.setattr(msk, "_SHARED_FOR_S", 0)
    monkeypatch.setattr(msk, "_LATER_WAIT_S", 60)
    assert aws.signer_of(tokens.token()[0], REGION) == "NEXT"
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    token, end = tokens.token()
    assert aws.signer_of(token, REGION) == "NEXT"
    assert end <= time.time() + 10
    assert "no AWS credentials" in caplog.text


def test_a_start_names_what_is_missing(monkeypatch):
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(SettingsError, match=r"cannot be loaded .PartialCredentialsError"):
        MskTokens(REGION)
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(SettingsError, match=r"\[msk\]"):
        MskTokens(REGION)
