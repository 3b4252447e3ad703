"""The HTML repr that notebooks show."""

from html import escape

_CELL = "text-align:left;padding:1px 12px 1px 0"


def card(title: str, facts: dict[str, str]) -> str:
    """Lay out named facts as a small table; the class stops MathJax from reading ``$``."""
    rows = "".join(
        f'<tr><th style="{_CELL};font-weight:normal;opacity:.7">{escape(name)}</th>'
        f'<td style="{_CELL}">{escape(value)}</td></tr>'
        for name, value in facts.items()
    )
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<strong>fdfactor.{escape(title)}</strong><table>{rows}</table></div>"
    )
