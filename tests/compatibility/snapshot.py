"""A snapshot is a table of facts. Later releases may add to it, and nothing else."""

from tests.compatibility import outputs, surface

SECTIONS = {
    "python": surface.python_facts,
    "commands": surface.command_facts,
    "names": surface.name_facts,
    "header": surface.header_facts,
    "outputs": outputs.output_facts,
}


def _is_kept(name, was, now):
    """What had to be given may become optional."""
    if name.endswith(" requires"):
        return set(now) <= set(was)
    if name.endswith(" requires arguments"):
        return now <= was
    return now == was or str(now).startswith(f"{was}, default ")


def broken(promised, facts):
    """In words, each promised fact that is gone or has changed."""
    return [
        f"{name}: was {was!r}, is {repr(facts[name]) if name in facts else 'gone'}"
        for name, was in promised.items()
        if name not in facts or not _is_kept(name, was, facts[name])
    ]
