import asyncio
import base64
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from browser import CHROMIUM, chromium, explorer, settle
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

import epifront as ef
from epifront.explorer import job_queues
from epifront.explorer.advice import on_the_page
from epifront.explorer.jobs import Worker
from epifront.explorer.server import _application

FISHER = ef.load("fisher-kpp").to_toml()
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def server():
    with explorer("fisher-kpp", "--set", "D=4") as found:
        yield found


@pytest.fixture(scope="module")
def browser():
    with chromium() as found:
        yield found


@pytest.fixture
def page(server, browser):
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.on("pageerror", faults.append)
    page.on("request", lambda request: request.url.startswith((server[0], "blob:")) or faults.append(request.url))
    page.set_default_timeout(60_000)
    expect.set_options(timeout=60_000)
    yield page
    page.close()
    assert not faults


def on_the_map(page, across, down):
    box = page.locator("#film canvas").last.bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def saved(page, label, folder):
    with page.expect_download() as download:
        page.get_by_role("button", name=label).click()
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


@needs_chromium
def test_everything_follows_the_controls_and_can_be_saved(page, server, tmp_path, monkeypatch):
    page.goto(server[0])
    expect(page.locator("#headline")).to_contain_text("The disease spreads, at 4 ")
    page.fill("[name=a]", "8")
    page.get_by_role("slider", name="D", exact=True).fill("400")
    settle(page)
    assert page.input_value("[name=D]") == "40" and "D = 40.0      # diffusion" in page.input_value("#text")
    assert [page.inner_text(f"#{name}").split("\n")[0] for name in ("speed", "front", "linear")] == [
        "15.81",
        "pushed",
        "12.65",
    ]
    assert all(
        page.locator(f"#{chart} > svg").is_visible() for chart in ("profile", "dispersion", "phase", "film .heatmap")
    )
    assert ef.load(saved(page, "Model file", tmp_path)) == ef.load("fisher-kpp").with_parameters(a=8, D=40)
    assert {"profile.svg", "phase.png"} < set(zipfile.ZipFile(saved(page, "Figures", tmp_path)).namelist())
    assert "15.81" in saved(page, "Report", tmp_path).read_text(encoding="utf-8")
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    exec(saved(page, "Python", tmp_path).read_text(encoding="utf-8"), found := {})
    assert found["front"].speed == pytest.approx(2.5 * 40**0.5)
    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("#profile > svg")).to_have_attribute("width", "328")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@needs_chromium
@pytest.mark.slow
def test_a_current_can_be_reversed_and_the_front_turned(page, server, tmp_path, monkeypatch):
    def tiles():
        settle(page)
        return [page.inner_text(f"#{name}").split("\n")[0] for name in ("speed", "opposite")]

    page.goto(server[0])
    settle(page)
    assert page.locator("#bearing").is_hidden() and page.locator("#opposite").is_hidden()
    river = ef.Model({"u": "u*(1 - u)"}, parameters={"v": 1}, diffusion={"u": 1}, velocity={"u": ["v", 0.5]})
    page.click("#edit")
    page.fill("#text", river.to_toml())
    expect(page.locator("#bearing")).to_be_visible()
    assert tiles() == ["3", "1"] and page.locator("#outline > svg").is_visible()
    page.get_by_role("slider", name="v", exact=True).fill("80")
    assert tiles() == ["-1", "5"] and "washed away" in page.inner_text("#front")
    page.fill("#bearing", "0")
    assert tiles() == ["2.5", "1.5"] and "along 0°" in page.inner_text("#film")
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    exec(saved(page, "Python", tmp_path).read_text(encoding="utf-8"), found := {})
    assert found["model"] == river.with_parameters(v=-3) and found["front"].speed == pytest.approx(2.5)
    assert found["run"].front_speed == pytest.approx(2.5, rel=0.03)
    assert "outline_figure.svg" in zipfile.ZipFile(saved(page, "Figures", tmp_path)).namelist()
    assert "advances at 2.5" in saved(page, "Report", tmp_path).read_text(encoding="utf-8")


@needs_chromium
def test_a_click_introduces_infection_a_fault_shows_at_its_line_and_text_stays_text(page, server, tmp_path):
    page.goto(server[0])
    page.check("#plane")
    settle(page)
    page.mouse.click(*on_the_map(page, 0.2, 0.25))
    settle(page)
    page.locator("#frame").fill("2")
    greens = (
        "(at) => at.map(([x, y]) => document.querySelector('canvas').getContext('2d').getImageData(x, y, 1, 1).data[1])"
    )
    clicked, mirrored, centre = page.evaluate(greens, [[32, 40], [32, 120], [80, 80]])
    assert clicked < 50 and mirrored == centre == 241
    attack = "<img src=x onerror=fail()>'''\\\\"
    text = f'name = "{attack}"\n[units]\ntime = "{attack}"\n[equations]\nu = "u*(1 - v)"\n[diffusion]\nu = 1\n'
    page.click("#edit")
    page.fill("#text", text)
    expect(page.locator("#fault")).to_contain_text("line 5, [equations] u: unknown name 'v'")
    assert page.locator("#marker").bounding_box()["y"] - page.locator("#text").bounding_box()["y"] == 6 + 4 * 19
    page.fill("#text", text.replace("v)", "u)"))
    expect(page.locator("#headline")).to_contain_text("<img src=x")
    assert page.locator("img").count() == 0 and page.locator("#fault").is_hidden()
    script = saved(page, "Python", tmp_path).read_text(encoding="utf-8")
    exec(script.partition("run = ")[0], found := {})
    assert found["model"].name == attack[:-1]


@needs_chromium
def test_a_carried_front_stays_provisional_after_stop_and_edits_are_kept(page, server):
    def pass_on(way):
        real = way.connect_to_server()
        way.on_message(lambda text: json.loads(text)["lane"] in withheld or real.send(text))

    withheld = ["search", "picture"]
    page.route_web_socket("**/work", pass_on)
    page.goto(server[0])
    page.fill("[name=D]", "")
    page.locator("[name=D]").press_sequentially("2,25")
    expect(page.locator("#headline")).to_contain_text("spreads, at 3 ")
    page.click("#stop")
    assert page.inner_text("#status") == "Stopped" and page.locator("#provisional").is_visible()
    withheld.remove("search")
    page.reload()
    expect(page.locator("#headline")).to_contain_text("spreads, at 3 ")
    expect(page.locator("#provisional")).to_be_hidden()


@needs_chromium
def test_a_late_answer_does_not_replace_a_newer_one(page, server):
    asked, sockets = [], []
    page.route_web_socket(
        "**/work", lambda way: (sockets.append(way), way.on_message(lambda m: asked.append(json.loads(m))))
    )

    def answer(request, **content):
        sockets[0].send(json.dumps({"lane": "linear", "id": request["id"]} | content))

    def linear_requests(count):
        while len(found := [request for request in asked if request["lane"] == "linear"]) < count:
            page.wait_for_timeout(20)
        return found

    page.goto(server[0])
    answer(linear_requests(1)[0], kind="model", name="m", parameters=[["r", 1]], text="")
    for value in "23":
        page.fill("[name=r]", value)
    _, older, newer = linear_requests(3)
    for request, value in ((newer, "new"), (older, "old")):
        answer(request, kind="linear", R0=value, linear="", growth="", dispersion=None)
    answer(newer, kind="model", name="last", parameters=[], text="")
    expect(page).to_have_title("last – epifront")
    assert page.inner_text("#R0").strip() == "new"


def test_it_listens_on_loopback_and_refuses_foreign_hosts_and_origins(server):
    address = urlsplit(server[0])

    def status(**headers):
        connection = HTTPConnection(address.netloc, timeout=60)
        connection.request("GET", "/start", headers=headers)
        return connection.getresponse().status

    assert [status(), status(Host=f"localhost:{address.port}"), status(Origin=server[0][:-1])] == [200] * 3
    assert [
        status(Host=f"other.invalid:{address.port}"),
        status(Origin="http://other.invalid"),
        status(Origin="null"),
    ] == [403] * 3
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"ws://{address.netloc}/work", origin="http://other.invalid", proxy=None)
    listening = [c.laddr.ip for c in psutil.Process(server[1].pid).net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == ["127.0.0.1"]


@pytest.mark.parametrize(("path", "expected"), [("/", "html"), ("/app.js", "javascript"), ("/style.css", "css")])
def test_media_types_do_not_depend_on_what_the_system_says(monkeypatch, path, expected):
    monkeypatch.setattr("starlette.responses.guess_type", lambda *_: ("text/plain", None))
    request, sent = {"type": "http", "method": "HEAD", "path": path, "headers": [], "asgi": {"spec_version": "2.4"}}, []

    async def send(message):
        sent.append(message)

    ThreadPoolExecutor().submit(asyncio.run, _application(FISHER)(request, None, send)).result()
    assert dict(sent[0]["headers"])[b"content-type"].decode() == f"text/{expected}; charset=utf-8"


def test_work_is_bounded_and_can_be_cancelled_and_only_the_newest_is_done():
    async def exchange():
        answers = asyncio.Queue()
        lane = job_queues.JobQueue("file", answers.put)
        task = asyncio.create_task(lane.run())

        async def ending(number):
            while (answer := json.loads(await answers.get()))["id"] != number or answer["kind"] == "file":
                seen.append((answer["id"], answer["kind"]))
            return answer

        seen, slow = [], {"text": FISHER, "values": {}, "what": "report"}
        lane.limits = job_queues.JobLimits(0.05, 0, False)
        lane.ask(slow | {"id": 1})
        assert "stopped after" in (await ending(1))["message"]
        lane.limits = job_queues.LIMITS["file"]
        lane.ask(slow | {"id": 2})
        await asyncio.sleep(0.1)
        for number in (3, 4):
            lane.ask(slow | {"id": number, "what": "model"})
        await ending(4)
        task.cancel()
        return seen

    # The browser's driver has an event loop of its own in this thread.
    assert ThreadPoolExecutor().submit(asyncio.run, exchange()).result() == [(2, "done"), (4, "file")]


def test_a_front_can_start_from_a_nearby_one():
    model = ef.load("treatment-sir").with_parameters(r=0.1, k=0.2)
    front = ef.find_front(model)
    for changes in ({"k": 0.25}, {"r": 0.13}, {"r": 0.01}, {"r": 0.4, "k": 1.2}):
        quick, full = (
            ef.find_front(model.with_parameters(changes), near=front),
            ef.find_front(model.with_parameters(changes)),
        )
        assert (quick.kind, quick.speed or 0) == (full.kind, pytest.approx(full.speed or 0, rel=1e-6))


def answers(lane, model, **request):
    request = {"text": model.to_toml(), "values": {}, "plane": False, "clicks": []} | request
    return {answer["kind"]: answer for answer in Worker().answers(lane, request, lambda: False)}


def test_kernels_and_delays_are_drawn_at_the_sliders_values():
    kernel, delay = answers("linear", ef.load("renewal"), values={"sd": 2, "interval": 7})["distributions"]["panels"]
    assert (kernel["heading"], delay["heading"], delay["title"]) == ("Kernel", "Delay", "generation: mean 7")
    assert max(kernel["lines"][0]["y"]) == pytest.approx(0.3989 / 2, rel=1e-3)


@pytest.mark.slow
def test_a_kernel_in_x_alone_has_two_bearings_and_may_accelerate_one_way():
    model = ef.Model({"u": "J(u) - u^2"}, kernels={"J": "if(x > 0, 1/(1 + x^4), exp(x))"})
    shown = answers("linear", model, bearing=40)["model"]
    assert shown["drifts"] and shown["two_bearings"] and not shown["outlined"]
    east, west = (answers("front", model, bearing=bearing)["front"] for bearing in (40, 200))
    assert east["front"][0] == "accelerating" and "doubles every 2.77" in east["front"][1]
    assert east["speed"] == west["opposite"] == ["rising", "without limit"] and "2.58" in west["speed"][0]


@needs_chromium
@pytest.mark.slow
def test_a_slider_moves_a_kernel_and_the_script_gives_the_same(page, server, tmp_path, monkeypatch):
    page.goto(server[0])
    settle(page)
    page.select_option("#models", "renewal")
    page.get_by_role("slider", name="sd", exact=True).fill("400")
    settle(page)
    assert page.inner_text("#speed").startswith("3.055") and page.locator("#distributions .chart > svg").count() == 2
    assert all(
        page.locator(f"#{chart} > svg").is_visible() for chart in ("profile", "dispersion", "phase", "film .heatmap")
    )
    assert "distributions.svg" in zipfile.ZipFile(saved(page, "Figures", tmp_path)).namelist()
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    exec(saved(page, "Python", tmp_path).read_text(encoding="utf-8"), found := {})
    assert found["model"] == ef.load("renewal").with_parameters(sd=10)
    assert found["run"].front_speed == pytest.approx(found["front"].speed, rel=0.03)
    page.select_option("#models", "fisher-kpp")
    expect(page.locator("#distributions figure")).to_have_count(0)


@needs_chromium
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changed", "frames"), [("habitat-strips", {"spacing": 10}, 25), ("allee-generations", {"b": 1}, 5)]
)
def test_a_periodic_front_plays_follows_its_period_and_can_be_saved(
    page, server, tmp_path, monkeypatch, name, changed, frames
):
    page.goto(server[0])
    settle(page)
    page.select_option("#models", name)
    for parameter, value in changed.items():
        page.fill(f"[name={parameter}]", str(value))
    settle(page)
    model = ef.load(name).with_parameters(changed)
    speed = f"{ef.find_front(model).speed:.4g}"
    assert page.inner_text("#speed").startswith(speed) and page.locator("#profile").is_hidden()
    assert all(page.locator(f"#{chart} > svg").is_visible() for chart in ("shapes", "phase", "film .heatmap"))
    assert page.locator("#speeds > svg").is_visible() == bool(model.period)
    shapes = set()
    for frame in (0, 1, frames - 1):
        page.locator("#moment").fill(str(frame))
        shapes.add(page.inner_html("#shapes"))
    assert len(shapes) == 3
    assert {"profile.svg", "states.png"} < set(zipfile.ZipFile(saved(page, "Figures", tmp_path)).namelist())
    assert speed in saved(page, "Report", tmp_path).read_text(encoding="utf-8")
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    exec(saved(page, "Python", tmp_path).read_text(encoding="utf-8"), found := {})
    assert found["model"] == model and found["run"].front_speed == pytest.approx(found["front"].speed, rel=0.03)
    page.check("#plane")
    expect(page.locator("#film canvas")).to_be_visible()
    page.select_option("#models", "fisher-kpp")
    expect(page.locator("#profile > svg")).to_be_visible()
    assert page.locator("#shapes").is_hidden()


@needs_chromium
@pytest.mark.slow
def test_a_drawn_barrier_holds_is_compared_with_a_leaky_one_and_is_in_the_script(page, server, tmp_path):
    page.goto(server[0])
    page.check("#plane")
    settle(page)
    assert page.locator("#equations math").first.is_visible() and "diffusion" in page.inner_text("#parameters")
    page.check("#barrier")
    page.mouse.move(*on_the_map(page, 0.75, 0.02))
    page.mouse.down()
    page.mouse.move(*on_the_map(page, 0.65, 0.98), steps=4)
    page.mouse.up()
    expect(page.locator("#verdict")).to_contain_text("It held")
    settle(page)
    exec(saved(page, "Python", tmp_path).read_text(encoding="utf-8").partition("run.epifront")[0], found := {})
    last, size = found["run"]["u"][-1], found["run"].attrs["size"][0]
    assert last.sel(x=0.15 * size, y=0, method="nearest") > 0.9
    assert last.sel(x=0.25 * size, y=0, method="nearest") == 0
    page.click("#keep")
    page.fill("#blocked", "50")
    page.keyboard.press("Tab")
    expect(page.locator("#outcomes tr", has_text="It held")).to_contain_text("Infection crossed")
    assert page.locator("#differences tr").count() == 1 and page.locator("#film .colorbar").count() == 2


@pytest.mark.parametrize(
    ("kind", "asked", "outcome"),
    [
        ("barrier", {}, "held"),
        ("barrier", {"until": 5}, "unreached"),
        ("belt", {}, "crossed"),
        ("belt", {"measures": {"cover": 100}, "until": 27}, "trace"),
        ("belt", {"clicks": [[-0.3, 0], [0.4, 0]]}, "untold"),
    ],
)
def test_the_verdict_says_no_more_than_the_run_shows(kind, asked, outcome):
    # The front moves at under 2, and the belt lies from 40 to 60.
    strokes = [{"kind": kind, "points": [[50, 0]]}]
    film = answers("picture", ef.load("fisher-kpp"), strokes=strokes, **asked)["film"]
    assert film["verdict"]["outcome"] == outcome


def test_a_model_typed_with_derivatives_starts_where_it_says():
    start = {"u": "exp(-(x + 300)^2/4000)"}
    model = ef.Model({"du/dt": "mu_h*u*(1 - u) + u_xx"}, parameters={"mu_h": 1}, initial=start)
    shown = answers("linear", model)["model"]
    assert "μ" in shown["equations"][0][1] and shown["symbols"][0][1]["subscript"] == "h"
    film = answers("picture", model, until=1)["film"]
    first = np.frombuffer(base64.b64decode(film["fields"][0]["data"]), "<u2")[: film["columns"]]
    assert film["size"] * (first.argmax() / film["columns"] - 0.5) == pytest.approx(-300, abs=10)
    script = base64.b64decode(answers("file", model, what="python", until=1)["file"]["data"]).decode()
    exec(script.partition("run.epifront")[0], found := {})
    assert found["run"]["u"][0].idxmax() == pytest.approx(-300, abs=10)


CLOSED_SIR = """infected = ["I"]
[parameters]
beta = 2    # contacts, for herds of < 50 head & no <b>housing</b>, as counted in the spring survey of the uplands
gamma = 1   # recovery
[equations]
S = "-beta*S*I"
I = "beta*S*I - gamma*I"
R = "gamma*I"
[diffusion]
I = 1
[disease_free]
S = 1
R = 0
"""


@needs_chromium
@pytest.mark.slow
def test_a_belt_that_vaccinates_holds_only_above_herd_immunity(page, server, tmp_path):
    def enter(field, value):
        page.fill(field, value)
        page.keyboard.press("Tab")

    page.goto(server[0])
    page.click("#edit")
    page.fill("#text", CLOSED_SIR)
    expect(page.locator("#parameters")).to_contain_text("< 50 head & no <b>housing</b>")
    page.click("#edit")
    for field, value in {"#size": "160", "#until": "60", "#extinction": "0.0001"}.items():
        enter(field, value)
    settle(page)
    page.check("#belt")
    page.select_option("#target", "S")
    page.select_option("#into", "R")
    enter("#belt_width", "24")
    page.mouse.click(*on_the_map(page, 0.75, 0.5))
    # R0 is 2, so a cover of 80% leaves 0.4 within the belt, and one of 20% leaves 1.6.
    settle(page)
    assert "It held" in page.inner_text("#verdict")
    exec(saved(page, "Python", tmp_path).read_text(encoding="utf-8").partition("run.epifront")[0], found := {})
    inside = found["run"].isel(t=-1).sel(x=48, method="nearest")
    assert [float(inside["S"]), float(inside["R"])] == pytest.approx([0.2, 0.8], abs=1e-3)
    assert ef.loads(saved(page, "Model file", tmp_path).read_text(encoding="utf-8")) == ef.loads(CLOSED_SIR)
    page.click("#keep")
    enter("#cover", "20")
    expect(page.locator("#outcomes tr", has_text="It held")).to_contain_text("Infection crossed")
    assert "cuts S by 20%, into R" in page.inner_text("#differences")


@needs_chromium
@pytest.mark.slow
def test_a_ring_drawn_with_a_finger_holds(browser, server):
    page = browser.new_page(viewport={"width": 390, "height": 844}, has_touch=True, is_mobile=True)
    page.goto(server[0])
    page.tap("#plane")
    settle(page)
    page.tap("#barrier")
    page.locator("#film canvas").scroll_into_view_if_needed()
    ring = [on_the_map(page, 0.5 + 0.3 * np.cos(turn), 0.5 + 0.3 * np.sin(turn)) for turn in np.linspace(0, 6.15, 14)]
    screen = page.context.new_cdp_session(page)
    for k, (x, y) in enumerate(ring):
        touch = {"type": "touchMove" if k else "touchStart", "touchPoints": [{"x": x, "y": y}]}
        screen.send("Input.dispatchTouchEvent", touch)
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    expect(page.locator("#verdict")).to_contain_text("It held", timeout=60_000)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.close()


def test_advice_names_the_controls_of_the_page():
    strokes = [{"kind": "belt", "points": [[50, 0]]}]
    warnings = answers("picture", ef.load("fisher-kpp"), strokes=strokes, until=5)["film"]["warnings"]
    assert not any("`" in warning or "--" in warning for warning in warnings)
    refusal = ef.InputError("Try a larger --size and a longer --until, or --radial. Give a smaller --spacing.")
    assert on_the_page(str(refusal)) == (
        "Try a larger Size and a longer Until. Give a smaller spacing (in the saved Python script)."
    )
    slanted = ef.Model({"u": "u*(1 - u)"}, diffusion={"u": 1}, initial={"u": "exp(-x^2 - y^2)"})
    assert answers("picture", slanted)["error"]["message"].endswith("or choose Plane.")
