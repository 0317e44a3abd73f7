"""Addresses in the daemon's own page, the explorer. Grafana fills in their variables."""

OVERVIEW = "${explorer:raw}${instance:raw}/"

_VIEW = "${view:percentencode}"
_STRETCH = "from=${__from}&to=${__to}"


def cell(label: str) -> str:
    """A label's value in the table's row that was clicked."""
    return f"${{__data.fields.{label}:percentencode}}"


def same(*labels: str) -> list[str]:
    """Conditions for the traffic of the row that was clicked."""
    return [f"{label.replace('_', '-')}%3D{cell(label)}" for label in labels]


def question(key: str, by: str = "bytes", where: list[str] | None = None) -> str:
    conditions = "".join(f"&where={condition}" for condition in where or [])
    return f"{OVERVIEW}#view={_VIEW}&key={key}&by={by}{conditions}&{_STRETCH}"


def address(label: str) -> str:
    return f"{OVERVIEW}#page=address&address={cell(label)}&view={_VIEW}&{_STRETCH}"


def network() -> str:
    return f"{OVERVIEW}#page=network&network={cell('network')}&view={_VIEW}&{_STRETCH}"


def path() -> str:
    return f"{OVERVIEW}#page=path&path={cell('path')}&{_STRETCH}"


def path_of_line() -> str:
    return f"{OVERVIEW}#page=path&path=${{__field.labels.path:percentencode}}&{_STRETCH}"


def incident() -> str:
    fields = "".join(f"&{label}={cell(label)}" for label in ("view", "target", "kind"))
    return f"{OVERVIEW}#page=incident{fields}"
