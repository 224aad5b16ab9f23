"""Prints the example of each public name as a function, for `.ci/check` to give to mypy."""

import doctest
import textwrap

from tests.released.surface import find, names

if __name__ == "__main__":
    for name in names():
        lines = doctest.DocTestParser().get_examples(find(name).__doc__)
        print(f"def example_of_{name.replace('.', '_')}() -> None:")
        print(textwrap.indent("".join(line.source for line in lines), "    "))
