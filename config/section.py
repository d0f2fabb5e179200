"""What every table of a settings file has in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, StringConstraints

from eluwatch.config.limit import Limit


class Section(BaseModel):
    """A table of settings. It refuses keys that it does not know, so that a misspelling is never ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _limit(value: object) -> Limit:
    if isinstance(value, Limit):
        return value
    if isinstance(value, str):
        return Limit.parse(value)
    raise ValueError(f'a limit is text, so that its digits count: write ">= {value}" or "<= {value}"')


LimitText = Annotated[Limit, PlainValidator(_limit), PlainSerializer(str)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
