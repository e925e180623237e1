"""SymPy expressions as the text of a model file and as LaTeX. Only `symbolic` imports this."""

import math
import re
import unicodedata
from collections.abc import Collection

import sympy
from sympy.printing.str import StrPrinter

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau"
    "|upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_RENAMED = {sympy.Abs: "abs", sympy.Min: "min", sympy.Max: "max"}


def as_text(expr: sympy.Expr, declared: Collection[str]) -> str:
    # SymPy's constants print as E, I and pi, which may be the user's own names.
    constants = {
        sympy.E: sympy.Symbol("exp(1)"),
        sympy.I: sympy.Symbol("sqrt(-1)"),
        sympy.pi: sympy.Symbol(repr(math.pi) if "pi" in declared else "pi"),
    }
    expr = expr.replace(sympy.Heaviside, lambda x, _: sympy.Function("step")(x))
    for function, name in _RENAMED.items():
        expr = expr.replace(function, sympy.Function(name))
    return str(StrPrinter().doprint(expr.xreplace(constants))).replace("**", "^")


def as_latex(expr: sympy.Expr) -> str:
    expr = expr.replace(sympy.Heaviside, lambda x, _: sympy.Function("step")(x))
    names = {symbol: _latex_name(symbol.name) for symbol in expr.free_symbols}
    return str(sympy.latex(expr, symbol_names=names, mul_symbol=r"\,"))


def _latex_name(name: str) -> str:
    """Digits at the end, or what follows the first underscore, become a subscript."""
    name = unicodedata.normalize("NFKC", name)
    if parts := re.fullmatch(r"([^_]+)_(.+)", name) or re.fullmatch(r"([^_]+?)(\d+)", name):
        return f"{_latex_word(parts[1])}_{{{_latex_word(parts[2])}}}"
    return _latex_word(name)


def _latex_word(word: str) -> str:
    if _GREEK.fullmatch(word):
        return "\\" + word
    letters = "".join(map(_latex_letter, word))
    return letters if len(word) == 1 or word.isdigit() else rf"\mathrm{{{letters}}}"


def _latex_letter(letter: str) -> str:
    if letter.isascii():
        return letter.replace("_", r"\_")
    # Unicode spells lambda without its b.
    spelt = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split(" ")
    word = spelt[-1].title() if letter.isupper() else spelt[-1].lower()
    plain_greek = len(spelt) == 4 and spelt[0] == "GREEK" and _GREEK.fullmatch(word)
    return rf"{{\{word}}}" if plain_greek else rf"\text{{{letter}}}"
