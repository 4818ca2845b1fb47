"""Text that matplotlib draws as it stands."""

from functools import cache

from matplotlib import font_manager

from linksim.scenario.messages import printable


def plain(text: object) -> str:
    r"""Users' text for a label: never mathtext, never hidden from a legend, and only in glyphs of the font.

    >>> print(plain("$x$\n"))
    \$x\$\n
    """
    glyphs = _glyphs(font_manager.findfont(font_manager.FontProperties()))
    drawn = "".join(c if ord(c) in glyphs else _spelt_out(c) for c in printable(text))
    return (" " if drawn.startswith("_") else "") + drawn.replace("$", r"\$")


def _spelt_out(letter: str) -> str:
    return {"ε": "epsilon", "ρ": "rho", "µ": "u"}.get(letter) or letter.encode("unicode_escape").decode()


@cache
def _glyphs(font_file: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(font_file).get_charmap())
