"""Masks that hide each home's numbers, and cancel in the sum of its group.

Each pair of homes has a lasting X25519 secret. HKDF makes a key of it and of the salts that the
members drew as they connected. HMAC then binds that key to what the home was
asked. The ChaCha20 stream of the key is added by one of the pair, and subtracted by the other.
docs/protocol.md says what this protects, and what it does not.
"""

import hmac
from base64 import b64decode, b64encode
from collections.abc import Sequence
from struct import pack

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from gridmodel.arrays import Floats
from gridmodel.settings import MASKS_VERSION
from protocol.masks.keys import MaskKeys
from user_input.errors import InputError

FEWEST_LEFT = 5  # In a group, once members have stayed away.
SALT_BYTES = 16
NO_SALT = bytes(SALT_BYTES)  # In the place of a member that is left out.
_STEPS_IN_RANGE = 2**26  # So that the sum of up to 31 homes fits a signed word.


def new_secret() -> str:
    return b64encode(X25519PrivateKey.generate().private_bytes_raw()).decode()


def public_of(secret: str) -> str:
    public = X25519PrivateKey.from_private_bytes(b64decode(secret)).public_key()
    return b64encode(public.public_bytes_raw()).decode()


def taking_part(salts: bytes) -> list[int]:
    """Returns the places of the members that have a salt."""
    places = range(len(salts) // SALT_BYTES)
    return [n for n in places if salts[n * SALT_BYTES : (n + 1) * SALT_BYTES] != NO_SALT]


class Masks:
    """Makes one home's pairwise masks.

    The caller sees to it that no serial and round come twice for a salt.
    """

    def __init__(self, keys: MaskKeys, fingerprint: str, largest: float) -> None:
        own = X25519PrivateKey.from_private_bytes(b64decode(keys.secret or ""))
        publics = (X25519PublicKey.from_public_bytes(b64decode(key)) for key in keys.group)
        try:
            self._secrets = [own.exchange(public) for public in publics]
        except ValueError:
            raise InputError("A public key of this home's group is no X25519 key.") from None
        self._place = keys.place
        self._unit = largest / _STEPS_IN_RANGE
        self._purpose = f"tieline masks {MASKS_VERSION} {fingerprint}".encode()

    def agree(self, salts: bytes) -> None:
        partners = [n for n in taking_part(salts) if n != self._place]
        self._keys = [
            HKDF(SHA256(), 32, salts, self._purpose).derive(self._secrets[n]) for n in partners
        ]
        self._signs = np.array([1 if n > self._place else -1 for n in partners])

    def hide(self, numbers: Floats, serial: int, round_: int, asked: bytes = b"") -> bytes:
        """Masks the numbers, after a word of 1 whose sum shows whether the masks cancelled."""
        keys = [hmac.digest(key, asked, "sha256") for key in self._keys]
        size = 4 * (1 + len(numbers))
        nonce = pack("<IQ", round_, serial)
        zeros = bytes(size)  # Encrypted, they are the cipher's stream.
        streams = b"".join(ChaCha20Poly1305(k).encrypt(nonce, zeros, None)[:size] for k in keys)
        words = self._signs @ np.frombuffer(streams, "<u4").reshape(len(self._keys), -1)
        words[0] += 1
        words[1:] += np.rint(numbers / self._unit).astype(np.int64)
        return bytes(words.astype("<u4").tobytes())


def unmasked_sum(replies: Sequence[bytes], count: int, largest: float) -> Floats | None:
    """Returns the sum of `count` numbers, or None unless these are the replies of a whole group."""
    if not replies or any(len(reply) != 4 * (1 + count) for reply in replies):
        return None
    words = np.frombuffer(b"".join(replies), "<u4").reshape(len(replies), -1)
    total = words.sum(axis=0, dtype=np.uint32).view(np.int32)
    return total[1:] * (largest / _STEPS_IN_RANGE) if total[0] == len(replies) else None
