"""Several files after one flag, which the option parser does not offer."""

from itertools import islice
from typing import Any

from typer.core import TyperCommand, TyperOption

MANY_FILES = "FILE..."  # as an option's metavar, this asks for it


class ManyFilesCommand(TyperCommand):
    """Reads `--market a b` as `--market a --market b`, once the command has its own argument."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [one for one in self.params if isinstance(one, TyperOption) and not one.is_flag]
        metavars = {flag: option.metavar for option in options for flag in option.opts}
        words, spelt_out, flag, has_argument = iter(args), [], "", False
        for word in words:
            if word.startswith("-") and word != "-":
                flag = word.partition("=")[0]
                spelt_out += [word, *islice(words, word in metavars)]
            elif has_argument and metavars.get(flag) == MANY_FILES:
                spelt_out += [flag, word]
            else:
                spelt_out.append(word)
                has_argument = True
        return super().parse_args(ctx, spelt_out)
