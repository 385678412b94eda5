"""The keys of the masks, as bundles and key files hold them: X25519, in base64."""

from base64 import b64decode
from contextlib import suppress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from user_input.schema import Table

SMALLEST_GROUP = 8
LARGEST_GROUP = 20


def _checked(key: str) -> str:
    with suppress(ValueError):
        if len(b64decode(key, validate=True)) == 32:
            return key
    raise ValueError("a mask key is 32 bytes in base64, as `tieline keygen` makes it")


MaskKey = Annotated[str, AfterValidator(_checked)]


class MaskKeys(Table):
    """A home's place in its group, and all members' public keys. It may keep `secret` itself."""

    place: int = Field(ge=0)
    group: tuple[MaskKey, ...] = Field(min_length=SMALLEST_GROUP, max_length=LARGEST_GROUP)
    secret: MaskKey | None = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _in_its_group(self) -> Self:
        if self.place >= len(self.group) or len(set(self.group)) < len(self.group):
            raise ValueError("each member of a group needs a place and a key of its own")
        return self
