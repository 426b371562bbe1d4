"""What a report says of the run that made it."""

import shlex
from pathlib import Path

import typer


def provenance(context: typer.Context) -> dict:
    """The command and the names of its files, as arguments of an export."""
    files = [Path(file).name for file in context.params.get("files") or ()]
    return {"command": command_line(context), "files": files}


def command_line(context: typer.Context) -> str:
    """The arguments that were given, with the seed always among them, quoted for a shell."""
    words, files = ["jaxregime", str(context.info_name)], []
    for parameter in context.command.params:
        name = str(parameter.name)
        value, source = context.params.get(name), context.get_parameter_source(name)
        if name != "seed" and (source is None or source.name != "COMMANDLINE"):
            continue
        values = [str(each) for each in (value if isinstance(value, list | tuple) else [value])]
        if value is None:
            continue
        if parameter.param_type_name == "argument":
            files += values
        elif isinstance(value, bool):
            words.append((parameter.opts if value else parameter.secondary_opts)[0])
        else:
            words += [word for each in values for word in (parameter.opts[0], each)]
    if any(file.startswith("-") for file in files):
        return shlex.join([*words, "--", *files])
    return shlex.join([*words[:2], *files, *words[2:]])
