"""`forecomb methods`."""

import json
from collections.abc import Mapping
from typing import Any

MODEL_KEYS = "Every model also takes `name`, `refit_every`, `search_every` and `max_train`."
COMBINER_KEYS = "Every combiner also takes `name`, `members` and `screen`; a trained one `window`, or _N."


def methods() -> None:
    """List the models and combiners, with their options."""
    from forecomb_db.combiners.registry import combiner_class, combiner_names
    from forecomb_db.models.registry import model_class, model_names

    _print_group(f"Models. {MODEL_KEYS}", {name: model_class(name) for name in model_names()})
    print()
    _print_group(f"Combiners. {COMBINER_KEYS}", {name: combiner_class(name) for name in combiner_names()})


def _print_group(title: str, classes: Mapping[str, Any]) -> None:
    print(title, end="\n\n")
    width = max(map(len, classes)) + 2
    for name, kind in classes.items():
        print(f"  {name:{width}}{(kind.__doc__ or '').strip().partition(chr(10))[0]}")
        for key, option in kind.model_fields.items():
            default = None if option.is_required() else option.get_default(call_default_factory=True)
            setting = (option.alias or key) + ("" if default is None else f" = {json.dumps(default)}")
            print(f"  {'':{width}}  {setting}: {option.description or ''}".rstrip(": "))
