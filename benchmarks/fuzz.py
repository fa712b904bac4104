"""Random and mangled expressions and model files, for a set time. Each must give a model or a clear error, quickly."""

import argparse
import random
import signal
import time
import warnings
from collections import Counter
from collections.abc import Callable

import epifront as ef

LEAVES = [
    "u",
    "v",
    "u",
    "r",
    "t",
    "x",
    "pi",
    "u(t - r)",
    "v(t - 1)",
    "0",
    "1",
    "2",
    "0.5",
    "999",
    "1e308",
    "1e-320",
    "u²",
]
LEAVES += ["u_xx", "v_x", "u_y", "Δu", "∇²v", "∇u", "∂²u/∂x²", "du/dx", "u(x,t)", "v(x, t - r)"]
FUNCTIONS = ["exp", "log", "sqrt", "abs", "step", "sin", "cos", "tanh"]
FORMS = ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "({})*({})", "({})/({})", "({})^({})", "{}^{}", "-{}", "min({},{})"]
FORMS += ["max({},{})", "if({}<{},{},{})", "u(t - {})", *(f"{name}({{}})" for name in FUNCTIONS)]
FORMS += ["({})_x", "laplace({})", "∇·({})", "diff({}, x)", "diff({}, x, 2)", "{} + r*u_xx", "{} - r*u_x"]
SPLINTERS = [*"()^*-,.<=e_'\"\\\0\n;[{²⁻µ٣\u202e\ud800", "**", "__import__", "lambda ", "9" * 400, "(" * 300, "^9" * 9]
SPLINTERS += [*"∂∇Δ′", "_x", "\\beta", "\tau", "\nu"]
EQUATION_NAMES = ["u", "du/dt", "∂u/∂t", "u'", "u′", "u_t", '"du/dt"', "d u / d t", "du/dx", "u_tt", "v", "dv/dt"]
MODEL_FILE = """infected = ["u"]
[parameters]
r = 2  # growth, per day
[equations]
{name} = "{rate} + r*∇²u"
v' = "u - v"
[initial]
u = "{start}"
"""
PATIENCE = 10


def expression(chance: random.Random, depth: int) -> str:
    if depth == 0 or chance.random() < 0.15:
        return chance.choice(LEAVES)
    form = chance.choice(FORMS)
    return form.format(*(expression(chance, depth - 1) for _ in range(form.count("{}"))))


def mangled(chance: random.Random, text: str) -> str:
    for _ in range(chance.choice([0, 0, 1, 3])):
        start = chance.randrange(len(text) + 1)
        end = start + chance.randrange(4)
        text = text[:start] + chance.choice(["", chance.choice(SPLINTERS), text[start:end] * 40]) + text[end:]
    return text


def model_file(chance: random.Random) -> str:
    name = mangled(chance, chance.choice(EQUATION_NAMES))
    start = chance.choice(["exp(-x^2)", "step(1 - abs(x))", expression(chance, 2)])
    return mangled(chance, MODEL_FILE.format(name=name, rate=expression(chance, chance.randint(0, 3)), start=start))


def with_rate(text: str) -> ef.Model:
    return ef.Model({"u": text, "v": "u - v"}, parameters={"r": 2}, diffusion={"u": 1}, infected=["u"])


def outcome(read: Callable[[str], ef.Model], text: str) -> str:
    signal.alarm(PATIENCE)
    try:
        model = read(text)
        return "model" if ef.loads(model.to_toml()) == model and model._repr_html_() else "not written back"
    except ef.EpifrontError:
        return "clear error"
    except (Exception, KeyboardInterrupt) as error:
        return type(error).__name__
    finally:
        signal.alarm(0)


def main(seconds: float, seed: int) -> None:
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    warnings.simplefilter("ignore", ef.ModelWarning)
    outcome(with_rate, "u")
    chance, counts, longest, deadline = random.Random(seed), Counter(), (0.0, ""), time.monotonic() + seconds
    while (started := time.monotonic()) < deadline:
        if chance.random() < 0.5:
            read, text = with_rate, mangled(chance, expression(chance, chance.randint(1, 7)))
        else:
            read, text = ef.loads, model_file(chance)
        counts[result := outcome(read, text)] += 1
        longest = max(longest, (time.monotonic() - started, text))
        if result not in ("model", "clear error"):
            print(result, ascii(text), flush=True)
    print(f"{dict(counts)}; the longest took {longest[0]:.2f} s: {longest[1]!a}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
