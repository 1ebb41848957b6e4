"""What `check` and `why` find."""

import html
import json
from dataclasses import dataclass
from typing import Any

#: How deep a proof is shown in a notebook, and how much of that is unfolded.
DEEPEST = 100
UNFOLDED = 4


@dataclass(frozen=True, repr=False)
class Report:
    """A comparison. The `verdict` is "agreement", which makes it true, "undecided" or "disagreement"."""

    verdict: str
    text: str

    def __bool__(self) -> bool:
        return self.verdict == "agreement"

    def __repr__(self) -> str:
        return self.text.rstrip("\n")


class Explanation:
    """A proof of a fact, or where each of its clauses fails. It is true if the fact `holds`.

    `nodes` is a list whose first is the fact's. Each has a `goal`, a `basis`, a `file`, a `line`, and the positions of
    its `premises`.
    """

    def __init__(self, holds: bool, text: str, as_json: str) -> None:
        self.holds = holds
        self.nodes: list[dict[str, Any]] = json.loads(as_json)["nodes"]
        self._text = text

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return self._text.rstrip("\n")

    def _repr_html_(self) -> str:
        shown: set[int] = set()

        def tree(number: int, depth: int) -> str:
            node = self.nodes[number]
            place = ":".join(str(part) for part in (node["file"], node["line"]) if part is not None)
            remark = f"{node['basis']} {place}".strip()
            premises = node["premises"]
            if premises and (number in shown or depth == DEEPEST):
                remark, premises = "as above" if number in shown else "and so on; print it for the rest", []
            else:
                shown.add(number)
            label = f"<code>{html.escape(node['goal'])}</code> <small>{html.escape(remark)}</small>"
            if not premises:
                return label
            items = "".join(f"<li>{tree(premise, depth + 1)}</li>" for premise in premises)
            return f"<details{' open' * (depth < UNFOLDED)}><summary>{label}</summary><ul>{items}</ul></details>"

        return f'<div class="tex2jax_ignore mathjax_ignore">{tree(0, 0)}</div>'
