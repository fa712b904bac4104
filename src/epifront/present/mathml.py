"""Expressions as MathML, in the order in which they were typed. Browsers typeset it with no script or font to fetch."""

from collections.abc import Iterable
from html import escape
from itertools import pairwise
from xml.etree import ElementTree

from markupsafe import Markup

from epifront.model.model import Model, system_of
from epifront.model.syntax import Node, parse
from epifront.model.tokens import ExpressionError
from epifront.present.names import replace_names, symbol

_SIGNS = {"<": "&lt;", ">": "&gt;", "<=": "≤", ">=": "≥"}
_DOT = '<mo lspace="0.1em" rspace="0.1em">·</mo>'
_THIN_SPACE = '<mspace width="0.14em"></mspace>'
# Without a mathematics font, a browser lowers a subscript only as far as its height demands.
_STRUT = '<mspace height="0.95em"></mspace>'
# In ems: about the width of a character, and of a term that still fits a phone.
_CHARACTER, _WIDE = 0.62, 14
# Each has a rule in report.css.
_WIDTH_STEPS = (17, 20, 24, 30, 38, 50, 70)
_FUNCTIONS = ("exp", "log", "sin", "cos", "tanh", "min", "max", "step")


def typeset_name(text: str) -> Markup:
    """A name alone, such as mu_h, with its Greek letter and its subscript."""
    # Unlike mathematics, text can wrap.
    return Markup("<i>{}</i>").format(text) if symbol(text).is_word else Markup(_math(_name(text)))


def prose(text: str, names: Iterable[str]) -> Markup:
    """A sentence as HTML, with these names typeset in the sentence's own font."""

    def typeset(text: str) -> str:
        found = symbol(text)
        return f"<i>{escape(found.base)}</i>" + (f"<sub>{escape(found.subscript)}</sub>" if found.subscripts else "")

    return Markup(replace_names(text, names, typeset, escape))


def expression(text: str) -> Markup:
    """One <math> for each term of a sum, so that a long equation wraps between terms."""
    try:
        tree = parse(text)
    except ExpressionError:
        return Markup("<code>{}</code>").format(text)
    return Markup(" ".join(map(_math, _terms(tree))))


def equations(model: Model) -> list[tuple[Markup, Markup]]:
    """Both sides of every equation and definition."""
    rows = [(rate_of(name), expression(rate) + " " + movement(model, name)) for name, rate in model.equations.items()]
    rows += [(next_value(name), expression(value)) for name, value in model.next.items()]
    rows += [(definition(name), expression(meaning)) for name, meaning in model.definitions.items()]
    rows += distributions(model)
    for axis, length in model.period.items():
        rows.append((Markup(_math(f"<mtext>period in&#160;</mtext>{_name(axis)}<mo>=</mo>")), expression(length)))
    return rows


def definition(name: str) -> Markup:
    return Markup(_math(f"{_name(name)}<mo>=</mo>"))


def rate_of(name: str) -> Markup:
    return Markup(_math(f"{_partial(_name(name), 't')}<mo>=</mo>"))


def next_value(name: str) -> Markup:
    return Markup(_math(f"{_name(name)}{_bracketed('<mi>t</mi><mo>+</mo><mn>1</mn>')}<mo>=</mo>"))


def movement(model: Model, name: str) -> Markup:
    """The terms of one compartment's equation. They are written for the plane if a velocity is given for it."""
    system = system_of(model)
    in_plane = not all(isinstance(parts, str) for parts in model.velocity.values())
    varies = {e.key for e in system.movement if e.table != "velocity" and not system.is_constant(e.expression)}
    rates = [(name, name, model.diffusion.get(name, "0"))]
    rates += [(f"{name}.{other}", other, text) for other, text in model.cross_diffusion.get(name, {}).items()]
    terms = []
    for key, other, text in (rate for rate in rates if rate[2] != "0"):
        if key in varies:
            gradient = f"<mo>∇</mo>{_name(other)}" if in_plane else _partial(_name(other), "x")
            divergence = "<mo>∇</mo><mo>·</mo>" if in_plane else _partial("", "x")
            terms.append(("+", divergence + _bracketed(_factor(text) + gradient)))
        else:
            terms.append(("+", _factor(text) + _laplacian(_name(other), in_plane)))
    velocity = model.velocity.get(name, ())
    for axis, text in zip("xy", [velocity] if isinstance(velocity, str) else velocity, strict=False):
        if text != "0":
            terms.append(("−", _partial("", axis) + _bracketed(_factor(text) + _name(name))))
    return Markup(
        " ".join(_math(f'<mo form="infix" lspace="0.1em" rspace="0.3em">{s}</mo>{term}') for s, term in terms)
    )


def distributions(model: Model) -> list[tuple[Markup, Markup]]:
    """For each kernel and distributed delay, both sides of its definition as an integral."""
    rows = []
    for table, name, family, _ in system_of(model).distributions:
        text, own = getattr(model, table)[name], _name(name)
        density = f"<msub><mi>ρ</mi>{own}</msub>"
        if table == "delays":
            limits, inside = "<msubsup><mo>∫</mo><mn>0</mn><mi>∞</mi></msubsup>", "<mi>t</mi><mo>−</mo><mi>s</mi>"
        else:
            limits, inside = "<mo>∫</mo>", "<mi>x</mi><mo>−</mo><mi>s</mi>"
        space = '<mspace width="0.2em"></mspace>'
        integrand = f"{density}{_bracketed('<mi>s</mi>')}{space}<mi>e</mi>{_bracketed(inside)}"
        integral = f"{limits}{integrand}{space}<mi>d</mi><mi>s</mi>"
        law = f"{density}<mo>{'∼' if family else '∝'}</mo>{_law(parse(text), bool(family))}"
        right = f"{_math(integral + '<mo>,</mo>')} &#8194; {_math(law)}"
        rows.append((Markup(_math(f"{own}{_bracketed('<mi>e</mi>')}<mo>=</mo>")), Markup(right)))
    return rows


def _law(tree: Node, is_family: bool) -> str:
    """The family gamma is a word, and no Greek letter."""
    if not is_family or tree.kind != "call":
        return _node(tree)
    return f"<mi>{escape(tree.text)}</mi>{_bracketed('<mo>,</mo>'.join(map(_node, tree.args)))}"


def _factor(coefficient: str) -> str:
    tree = parse(coefficient)
    needs_brackets = tree.kind == "sum" or coefficient.lstrip().startswith(("-", "−"))
    factor = "" if coefficient == "1" else _bracketed(_node(tree)) if needs_brackets else _node(tree)
    return f'{factor}<mspace width="0.15em"></mspace>'


def _partial(of: str, by: str) -> str:
    return f"<mfrac><mrow><mo>∂</mo>{of}</mrow><mrow><mo>∂</mo><mi>{by}</mi></mrow></mfrac>"


def _laplacian(of: str, in_plane: bool) -> str:
    if in_plane:
        return f"<msup><mo>∇</mo><mn>2</mn></msup>{of}"
    top, bottom = f"<msup><mo>∂</mo><mn>2</mn></msup>{of}", "<mo>∂</mo><msup><mi>x</mi><mn>2</mn></msup>"
    return f"<mfrac><mrow>{top}</mrow><mrow>{bottom}</mrow></mfrac>"


def _math(content: str) -> str:
    """A term cannot wrap, so a wide one gives its width, by which a page can shrink it to fit."""
    width = _width(ElementTree.fromstring(f"<mrow>{content}</mrow>"))
    # A class, since a page's security policy may forbid inline styles.
    step = next((step for step in _WIDTH_STEPS if width <= step), _WIDTH_STEPS[-1])
    fit = f' class="wide ems-{step}"' if width > _WIDE else ""
    return f'<math displaystyle="true"{fit}>{content}</math>'


def _width(element: ElementTree.Element) -> float:
    parts = [_width(child) for child in element]
    if element.tag == "mfrac":
        return max(parts) + 0.2
    if element.tag in ("msub", "msup"):
        return parts[0] + 0.7 * parts[1]
    spacing = 0.5 if element.get("form") == "infix" else 0.14 if element.get("width") else 0
    return sum(parts) + _CHARACTER * len(element.text or "") + spacing


def _name(name: str) -> str:
    found = symbol(name)
    base = f'<mi class="word">{escape(found.base)}</mi>' if found.is_word else f"<mi>{escape(found.base)}</mi>"
    below = [f"<mn>{part}</mn>" if part.isdecimal() else f"<mi>{escape(part)}</mi>" for part in found.subscripts]
    return f"<msub>{base}<mrow>{_STRUT}{'<mo>,</mo>'.join(below)}</mrow></msub>" if below else base


def _bracketed(content: str, left: str = "(", right: str = ")") -> str:
    stretchy = "true" if "<mfrac>" in content else "false"
    return f'<mrow><mo stretchy="{stretchy}">{left}</mo>{content}<mo stretchy="{stretchy}">{right}</mo></mrow>'


def _terms(node: Node) -> list[str]:
    if node.kind != "sum":
        return [_node(node)]
    first, *rest = node.args
    signed = [("−", term.args[0]) if term.kind == "negative" else ("+", term) for term in rest]
    return [
        _node(first),
        *(f'<mo form="infix" lspace="0.1em" rspace="0.3em">{sign}</mo>{_node(term)}' for sign, term in signed),
    ]


def _bare(node: Node) -> str:
    """Without the brackets that a fraction bar or an exponent makes needless."""
    return f"<mrow>{_node(node.args[0] if node.kind == 'group' else node)}</mrow>"


def _node(node: Node) -> str:
    match node.kind:
        case "number":
            mantissa, _, exponent = node.text.lower().partition("e")
            scale = f"<mo>×</mo><msup><mn>10</mn><mn>{int(exponent or 0)}</mn></msup>".replace("-", "−")
            return f"<mrow><mn>{mantissa}</mn>{scale}</mrow>" if exponent else f"<mn>{mantissa}</mn>"
        case "name":
            return _name(node.text)
        case "group":
            return _bracketed(_node(node.args[0]))
        case "sum":
            return f"<mrow>{''.join(_terms(node))}</mrow>"
        case "negative":
            return f"<mrow><mo>−</mo>{_node(node.args[0])}</mrow>"
        case "product":
            return _product(node)
        case "power":
            base = _node(node.args[0])
            # A square root and a number such as 1e-3 end in an exponent of their own.
            base = _bracketed(base) if base.removesuffix("</mrow>").endswith("</msup>") else base
            return f"<msup>{base}{_bare(node.args[1])}</msup>"
        case "comparison":
            return f"<mrow>{_node(node.args[0])}<mo>{_SIGNS[node.text]}</mo>{_node(node.args[1])}</mrow>"
    return _call(node)


def _product(node: Node) -> str:
    def joined(factors: list[Node]) -> str:
        if len(factors) == 1:
            return _bare(factors[0])
        rest = "".join(_times(left, right) + _node(right) for left, right in pairwise(factors))
        return f"<mrow>{_node(factors[0])}{rest}</mrow>"

    above = [factor for factor in node.args if factor.kind != "reciprocal"]
    below = [factor.args[0] for factor in node.args if factor.kind == "reciprocal"]
    return f"<mfrac>{joined(above)}{joined(below)}</mfrac>" if below else joined(above)


def _times(left: Node, right: Node) -> str:
    """A dot only where factors side by side would be misread: beside a word, and before a number or a sign."""
    left = left.args[0] if left.kind in ("power", "negative") else left
    right = right.args[0] if right.kind == "power" else right
    has_word = any(factor.kind == "name" and symbol(factor.text).is_word for factor in (left, right))
    return _DOT if right.kind in ("number", "negative") or (has_word and left.kind != "number") else _THIN_SPACE


def _call(node: Node) -> str:
    args = [_node(arg) for arg in node.args]
    if node.text == "abs":
        return _bracketed(args[0], "|", "|")
    if node.text == "sqrt":
        # A radical sign is drawn badly where no mathematics font is installed.
        return f"<msup>{_bracketed(args[0])}<mn>1/2</mn></msup>"
    if node.text == "if":
        return _bracketed(f"{args[1]}<mtext>&#160;if&#160;</mtext>{args[0]}<mtext>, else&#160;</mtext>{args[2]}")
    function = f"<mi>{node.text}</mi>" if node.text in _FUNCTIONS else _name(node.text)
    return f"<mrow>{function}{_bracketed('<mo>,</mo>'.join(args))}</mrow>"
