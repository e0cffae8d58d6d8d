"""The few Markdown forms that the reference uses."""

from collections.abc import Iterable


def entries(rows: Iterable[tuple[str, str]]) -> str:
    """A list of terms with their meanings."""
    return "\n".join(f"- {term}: {text}" if text else f"- {term}" for term, text in rows)


def code_list(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def fenced(language: str, text: str) -> str:
    return f"```{language}\n{text}\n```"


def sentence(text: str) -> str:
    starts_with_a_name = "_" in text.partition(" ")[0]
    text = text if starts_with_a_name else text[:1].upper() + text[1:]
    return text + ("." if text and not text.endswith(".") else "")
