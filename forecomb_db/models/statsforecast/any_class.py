"""Any class of `statsforecast.models`, named in the job file."""

import inspect
from statistics import NormalDist
from typing import Any, get_args, get_origin

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from forecomb_db.core.arrays import Floats
from forecomb_db.core.options import suggestion
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable

LEVEL = 80


class Statsforecast(Model):
    """Any statsforecast class, fitted afresh at every origin; other keys are passed to the class."""

    model_config = ConfigDict(extra="allow", serialize_by_alias=True)

    class_name: str = Field(alias="class", description='A class of statsforecast.models, such as "MFLES".')

    def forecast(self, task: Task) -> Forecast:
        model = self._build(task.seasons)
        try:
            model.fit(task.y.copy())
        except NotImplementedError as refusal:
            # How the automatic classes say that a series is too short.
            raise Unsuitable(f"{self.class_name} refuses the series: {refusal}") from None
        mean = np.array(model.predict(task.horizon)["mean"], float)
        if np.isnan(mean).any():
            raise Unsuitable(f"{self.class_name} gave NaN, as it does when a series is too short for it")
        return Forecast(mean, _variance(model, task.horizon))

    def objection(self, frequency: str, seasons: tuple[float, ...]) -> str | None:
        classes = _classes()
        if self.class_name not in classes:
            spelt = [name for name in classes if name.lower() == self.class_name.lower()]
            hint = f"Did you mean {spelt[0]!r}?" if spelt else f"Choose from: {', '.join(classes)}."
            return f"statsforecast has no class {self.class_name!r}. {hint}"
        parameters = inspect.signature(classes[self.class_name]).parameters
        for key, value in (self.model_extra or {}).items():
            if key not in parameters:
                return f"{self.class_name} has no argument {key!r}. {suggestion(key, parameters)}"
            if complaint := _type_complaint(value, parameters[key].annotation):
                return f"{self.class_name}'s argument {key!r}: {complaint}"
        try:
            self._build(seasons)
        except Exception as error:
            return f"{self.class_name} refuses its arguments: {error}"
        return None

    def _build(self, seasons: tuple[float, ...]) -> Any:
        from statsforecast import models

        kind = getattr(models, self.class_name)
        arguments = dict(self.model_extra or {})
        if season_length := inspect.signature(kind).parameters.get("season_length"):
            whole = [round(season) for season in seasons] or [1]
            takes_several = any(get_origin(form) is list for form in get_args(season_length.annotation))
            arguments.setdefault("season_length", whole if takes_several and len(whole) > 1 else whole[0])
        return kind(**arguments)


def _classes() -> dict[str, type]:
    from statsforecast import models

    members = inspect.getmembers(models, inspect.isclass)
    return {name: kind for name, kind in members if hasattr(kind, "fit") and not name.startswith("_")}


def _type_complaint(value: Any, annotation: Any) -> str | None:
    """The classes check little until they are fitted, so hold the value against the annotation."""
    if annotation is inspect.Parameter.empty:
        return None
    try:
        TypeAdapter(annotation, config=ConfigDict(arbitrary_types_allowed=True)).validate_python(value)
    except ValidationError as error:
        return error.errors()[0]["msg"].removeprefix("Input ")
    return None


def _variance(model: Any, horizon: int) -> Floats | None:
    """The normal variance that gives the class's own interval its width."""
    try:
        bounds = model.predict(horizon, level=[LEVEL])
        width = np.asarray(bounds[f"hi-{LEVEL}"] - bounds[f"lo-{LEVEL}"], float)
    except Exception:  # classes without intervals raise a bare Exception
        return None
    variance = (width / (2 * NormalDist().inv_cdf(0.5 + LEVEL / 200))) ** 2
    return variance if np.isfinite(variance).all() else None
