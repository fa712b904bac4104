"""The grammar of expressions. The tree keeps the order and brackets that the user typed."""

from collections.abc import Iterator
from dataclasses import dataclass

from epifront.model import limits
from epifront.model.tokens import ExpressionError, Token, tokenize

_COMPARISONS = ("<", "<=", ">", ">=")


@dataclass(frozen=True)
class Node:
    """`kind` is number, name, call, group, sum, negative, product, reciprocal, power or comparison."""

    kind: str
    text: str
    column: int
    args: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for arg in self.args:
            yield from arg.walk()


def parse(text: str) -> Node:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ExpressionError(
            f"the expression has {len(text):,} characters; the limit is {limits.EXPRESSION_CHARACTERS:,}. "
            "Move parts of it to [definitions]."
        )
    parser = _Parser([*tokenize(text), Token("end", "", len(text))])
    tree = parser.sum()
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tree


def text_of(node: Node) -> str:
    """Text that parses to the same."""
    parts = [text_of(arg) for arg in node.args]
    match node.kind:
        case "call":
            return f"{node.text}({', '.join(parts)})"
        case "group":
            return f"({parts[0]})"
        case "negative":
            return f"-{parts[0]}"
        case "reciprocal":
            return f"/{parts[0]}"
        case "power":
            return "^".join(parts)
        case "comparison":
            return f" {node.text} ".join(parts)
        case "product":
            return parts[0] + "".join(part if part[0] == "/" else f"*{part}" for part in parts[1:])
        case "sum":
            return parts[0] + "".join(f" - {part[1:]}" if part[0] == "-" else f" + {part}" for part in parts[1:])
    return node.text


class _Parser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.position, self.depth = tokens, 0, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *signs: str) -> Token | None:
        token = self.next
        if token.kind != "sign" or token.text not in signs:
            return None
        self.position += 1
        return token

    def sum(self) -> Node:
        return self._chain("sum", "+", "-", "negative")

    def _chain(self, kind: str, direct: str, inverse: str, inverse_kind: str) -> Node:
        operand = (lambda: self._chain("product", "*", "/", "reciprocal")) if kind == "sum" else self._signed
        parts = [operand()]
        while sign := self.take(direct, inverse):
            part = operand()
            parts.append(Node(inverse_kind, "", sign.column, (part,)) if sign.text == inverse else part)
        return parts[0] if len(parts) == 1 else Node(kind, "", parts[0].column, tuple(parts))

    def _signed(self) -> Node:
        if self.depth > limits.NESTING:
            raise ExpressionError(f"nesting deeper than the limit of {limits.NESTING}. Simplify it.", self.next.column)
        self.depth += 1
        if sign := self.take("+", "-"):
            node = self._signed()
            node = Node("negative", "", sign.column, (node,)) if sign.text == "-" else node
        else:
            node = self._atom()
            if power := self.take("^"):
                node = Node("power", "", power.column, (node, self._signed()))
        self.depth -= 1
        return node

    def _atom(self) -> Node:
        token = self.next
        if self.take("("):
            inside = self.sum()
            self._close(token)
            return Node("group", "", token.column, (inside,))
        if token.kind not in ("number", "name"):
            found = "the end" if token.kind == "end" else f"'{token.text}'"
            raise ExpressionError(f"expected a number, a name or '(' but found {found}. Complete it.", token.column)
        self.position += 1
        if token.kind == "name" and (bracket := self.take("(")):
            args = [self._condition() if token.text == "if" else self.sum()]
            while self.take(","):
                args.append(self.sum())
            self._close(bracket)
            return Node("call", token.text, token.column, tuple(args))
        return Node(token.kind, token.text, token.column)

    def _condition(self) -> Node:
        left = self.sum()
        if not (sign := self.take(*_COMPARISONS)):
            raise ExpressionError("if() starts with a comparison. Write if(a < b, then, else).", self.next.column)
        return Node("comparison", sign.text, sign.column, (left, self.sum()))

    def _close(self, opening: Token) -> None:
        if self.next.kind == "end":
            raise ExpressionError("this '(' is never closed. Add a ')'.", opening.column)
        if not self.take(")"):
            raise self.unexpected()

    def unexpected(self) -> ExpressionError:
        before, token = self.tokens[self.position - 1].text, self.next
        if token.text == ")":
            message = "this ')' closes nothing. Remove it or add a '('."
        elif token.text == ",":
            message = "a comma only separates a function's arguments. Write decimals with a point, as in 0.5."
        elif token.text in _COMPARISONS:
            message = "a comparison belongs at the start of if(a < b, then, else), one to each if()."
        else:
            message = (
                f"a sign is missing between '{before}' and '{token.text}'. To multiply, write {before}*{token.text}"
            )
        return ExpressionError(message, token.column)
