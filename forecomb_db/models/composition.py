"""What the models that forecast through another model share: its option, and its stored states."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from forecomb_db.core.arrays import Floats
from forecomb_db.errors import InputError
from forecomb_db.models.base import Model, pack, unpack
from forecomb_db.models.registry import make_model


def base_model(choice: str | dict[str, Any]) -> Model:
    """The model of a name, or of a table with `method` and options."""
    options = {"method": choice} if isinstance(choice, str) else dict(choice)
    return make_model(options.pop("method"), options)


def _checked(choice: str | dict[str, Any]) -> str | dict[str, Any]:
    if isinstance(choice, dict) and not isinstance(choice.get("method"), str):
        raise ValueError("the table needs a model's name under `method`")
    try:
        base_model(choice)
    except InputError as error:
        raise ValueError(str(error)) from None
    return choice


BaseChoice = Annotated[str | dict[str, Any], AfterValidator(_checked)]


def stored(base: Model, parts: Sequence[Floats | None]) -> Floats:
    """One state from its parts, marked with the version of the base model's states."""
    return np.append(float(base.state_version), pack(parts))


def restored(base: Model, state: Floats | None) -> list[Floats | None]:
    """The parts given to `stored`; none if there is no state, or the base model can no longer read it."""
    return [] if state is None or state[0] != base.state_version else unpack(state[1:])
