"""Servers that repeat a credential."""

import base64
import html
import json
from itertools import product
from urllib.parse import quote, quote_plus

import pytest

from tests.warehouse.fetch.loopback import Response, unharmed
from tests.warehouse.fetch.servers import Ercot
from tests.warehouse.fetch.test_sources import ERCOT, everything_kept, generated_prices
from warehouse.fetch.secrets import WITHHELD, Secrets

PASSWORDS = ['Tr0ub "4/dør&<+>%41', "x7!Qz", "пароль-да"]
ENCODINGS = {
    "plain": lambda text: text,
    "form": quote_plus,
    "path": quote,
    "every byte": lambda text: "".join(f"%{byte:02x}" for byte in text.encode()),
    "json": lambda text: json.dumps(text).replace("/", "\\/"),
    "every character": lambda text: "".join(f"\\u{ord(each):04X}" for each in text),
    "html": html.escape,
    "entities": lambda text: "".join(f"&#{ord(each)};" for each in text),
    "base64": lambda text: base64.b64encode(text.encode()).decode(),
    "wrapped base64": lambda text: base64.encodebytes(f"{'.' * 49}{text}".encode()).decode(),
    "hex": lambda text: text.encode().hex().upper(),
}


def holding(secret):
    secrets = Secrets()
    secrets.add(secret)
    return secrets


@pytest.mark.parametrize("password", PASSWORDS)
def test_no_two_layers_of_encoding_get_a_secret_through(password):
    for (inner, encode), (outer, wrap) in product(ENCODINGS.items(), repeat=2):
        shown = holding(password).out_of_message(f"refused: {wrap(encode(f'pw={password};'))}")
        assert shown == WITHHELD or "***" in shown, (inner, outer)


@pytest.mark.parametrize(
    "spoil", [str.upper, lambda key: key[:12], lambda key: key.encode("utf-16").decode(errors="replace"), " ".join]
)
def test_nor_does_a_part_or_another_spelling(spoil):
    key = "9f8e7d6c5b4a-key-0123"
    assert holding(key).out_of_message(f"bad key {spoil(key)}") == WITHHELD


def test_words_and_data_without_a_secret_are_left_alone():
    said = '{"error": "invalid_grant", "trace": "Zm9vYmFyYmF6cXV4", "at": "2025-06-20T08%3A00"}'
    assert all(holding(password).out_of_message(said) == said for password in PASSWORDS)
    document = {"data": [["HB_1", 0.12345678]], "12345678": 12345678}
    assert holding("1").out_of_data(document) == holding("12345678").out_of_data(document) == document


def test_a_reply_that_repeats_the_request_is_kept_without_the_credentials(project):
    project.begin("ercot", "2025-12-01")
    prices = generated_prices("2025-06-20 05:00", "2025-06-21 05:00", **ERCOT)
    server = project.serve(Ercot, prices)
    server.faults += [unharmed, lambda _, right: Response(right.body | {"request": server.calls[-1].headers})]
    project.fetch("2025-06-20", "2025-06-20")
    project.assert_holds(prices)
    kept = everything_kept(project)
    assert b"Bearer ***" in kept and b"ercot-test-key" not in kept and b"ercot-token" not in kept
