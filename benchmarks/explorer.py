"""From a slider's move to the new numbers on the page, timed inside Chromium."""

import numpy as np
from browser import chromium, explorer, settle

import epifront as ef

MOVE = """([index, steps]) => new Promise((resolve) => {
  const slider = document.querySelectorAll("#parameters [type=range]")[index], times = {};
  const parts = { linear: document.querySelector("#R0").parentNode, front: document.querySelector("#answer") };
  const started = performance.now();
  slider.value = slider.valueAsNumber + steps;
  slider.dispatchEvent(new Event("input"));
  const look = () => {
    for (const name in parts) if (!parts[name].classList.contains("stale")) times[name] ??= performance.now() - started;
    Object.keys(times).length === 2 ? resolve(times) : requestAnimationFrame(look);
  };
  look();
})"""


def main() -> None:
    random, everything = np.random.default_rng(0), []
    with explorer() as (url, _), chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(url)
        for name in ef.builtin_models():
            page.select_option("#models", name)
            settle(page)
            times = []
            for _ in range(12):
                # Steps of up to 12%, after pauses in which the slower work has begun.
                move = int(random.integers(len(ef.load(name).parameters))), int(random.choice([-10, -4, 4, 10]))
                found = page.evaluate(MOVE, list(move))
                times.append([found["linear"], found["front"]])
                page.wait_for_timeout(int(random.choice([0, 100, 400])))
            everything += times
            print(f"{name:<32}median {np.median(times, axis=0).round()} ms, longest {np.max(times, axis=0).round()} ms")
    for part, column, target in zip(("linear", "front"), np.transpose(everything), (100, 500), strict=True):
        figures = ", ".join(f"{value:.0f}" for value in np.quantile(column, [0.5, 0.95, 1]))
        print(
            f"{part}: median, 95th percentile, longest: {figures} ms; {np.mean(column <= target):.0%} within {target}"
        )


if __name__ == "__main__":
    main()
