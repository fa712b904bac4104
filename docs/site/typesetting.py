"""Equations as MathML, so that the site needs no network, and colours for model files."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from pygments.lexers.configs import TOMLLexer
from pygments.token import Error, Name


class ModelFileLexer(TOMLLexer):
    """Model files allow keys that TOML does not, such as β and ∂S/∂t."""

    def get_tokens_unprocessed(self, text):
        for place, kind, token in super().get_tokens_unprocessed(text):
            yield place, Name if kind is Error else kind, token


def inline_math(writer, node):
    writer.body.append(tex2mathml(node.astext(), as_block=False))
    raise nodes.SkipNode


def display_math(writer, node):
    writer.body.append(f'<div class="equation">{tex2mathml(node.astext(), as_block=True)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_lexer("toml", ModelFileLexer)
    app.add_html_math_renderer("mathml", (inline_math, None), (display_math, None))
