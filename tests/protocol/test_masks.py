"""The masked words, worked out again from the protocol page with no code of Tieline's."""

import hashlib
import hmac
import struct
from base64 import b64decode
from contextlib import closing

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from agents.ledger import LedgerFiles
from protocol.messages import MaskCover, MeterTrim, Order
from tests.support.grids import small
from tests.support.households import household_for, priced
from tieline.launch.bundles.masking import mask_keys

NOTHING = bytes(32)


def digest(*parts):
    packed = (part if isinstance(part, bytes) else struct.pack("<d", part) for part in parts)
    return hashlib.sha256(b"".join(packed)).digest()


def unmasked(reply, keys, salts, fingerprint, asked):
    words = np.frombuffer(reply.words, "<u4").copy()
    own = X25519PrivateKey.from_private_bytes(b64decode(keys.secret))
    for place, public in enumerate(keys.group):
        if place == keys.place:
            continue
        shared = own.exchange(X25519PublicKey.from_public_bytes(b64decode(public)))
        extracted = hmac.digest(salts, shared, "sha256")
        key = hmac.digest(extracted, f"tieline masks 2 {fingerprint}\x01".encode(), "sha256")
        nonce = struct.pack("<IIQ", 1, reply.round, reply.serial)
        cipher = Cipher(algorithms.ChaCha20(hmac.digest(key, asked, "sha256"), nonce), None)
        mask = np.frombuffer(cipher.encryptor().update(bytes(words.nbytes)), "<u4")
        words = words - mask if place > keys.place else words + mask
    return words.view("<i4")


def test_a_homes_words_are_those_of_the_protocol_page(tmp_path):
    street = [{"name": "street", "households": 8}]
    scenario = small(microgrid=street, line=[], network={"privacy": "sums"})
    settings, home = scenario.settings("admm"), scenario.homes[2]
    keys, unit = mask_keys(scenario)[home.name], settings.masked_range / 2**26
    with closing(LedgerFiles(tmp_path / "a.csv", [home], settings)) as files:
        ledger = files.ledgers[home.name]
        household, _ = household_for(home, ledger, settings, keys, "print")
        salts = b"x" * 32 + household.hello("print").salt + b"y" * 80

        def numbers(message, asked):
            first, *rest = unmasked(household.handle(message), keys, salts, "print", asked)
            assert first == 1
            return np.array(rest) * unit

        report = digest(NOTHING, NOTHING, digest(1))
        found = numbers(Order(1, cover=MaskCover(5, salts)), report)
        np.testing.assert_allclose(found[0], home.net.reading(0), atol=unit)
        np.testing.assert_allclose(found[5:11], home.net_kw[1:7], atol=unit)

        price = [0.01] * 6
        signals = digest(NOTHING, digest(1, 0b11, 3, *price), b"\1")
        found = numbers(Order(1, 3, price), digest(report, signals))
        np.testing.assert_allclose(found, -0.01, atol=1e-4)

        report = digest(report, signals, digest(2, 0b100_0001_1110, *price, 1, 0.5, 0.25))
        numbers(priced(2, np.array(price), MeterTrim(0.5, 0.25), cover=MaskCover(6, b"")), report)
