"""The viewer's server, and its page in a real browser."""

import http.client
import io
import os
import shutil
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest
from conftest import SMALL
from helpers import write_cube
from matplotlib.image import imread

import tl4d_cli as tl4d

LEAKING = replace(SMALL, leak=0.12)


def get(viewer, target, host=None, token=True):
    address = urlsplit(viewer.url)
    connection = http.client.HTTPConnection(address.netloc, timeout=30)
    connection.request(
        "GET",
        target + f"{'&' if '?' in target else '?'}{address.query}" * token,
        headers={"Host": host or address.netloc},
    )
    answer = connection.getresponse()
    return answer.status, answer.read()


def test_slices_are_served_only_with_the_token_and_to_this_machine(run):
    cube = np.random.default_rng(0).normal(size=(3, 4, 20)).astype("f4")
    write_cube("a.nc", cube, ilines=[2, 4, 8])
    write_cube("b.nc", 2 * cube[:, 1:], ilines=[2, 4, 8], xlines=[2, 3, 4])
    with tl4d.view("a.nc", "b.nc", browser=False) as viewer:

        def values(target):
            return np.frombuffer(get(viewer, target)[1], "<f4")

        np.testing.assert_array_equal(values("/section?cube=0&axis=0&index=3"), cube[2].T.ravel())
        assert np.isnan(values("/section?cube=0&axis=0&index=2")).all()  # there is no inline 6
        expected = np.insert(2 * cube[..., 7], 2, np.nan, axis=0)
        expected[:, 0] = np.nan
        np.testing.assert_array_equal(values("/slice?cube=1&index=7"), expected.ravel())

        assert viewer.url.startswith("http://127.0.0.1:") and get(viewer, "/", "localhost:9")[0] == 200
        for target in ("/", "/scene", "/viewer.js", "/section?cube=0&axis=0&index=0", "/scene?token=wrong"):
            assert get(viewer, target, token=False)[0] == 403
        assert [get(viewer, "/scene", host)[0] for host in ("example.org", "localhost.example.org")] == [
            403,
            403,
        ]
        for target in ("/a.nc", "/section?cube=9&axis=0&index=0", "/section?cube=x", "/map"):
            assert get(viewer, target)[0] == 404
        os.utime("a.nc", (0, 0))
        assert b"changed while" in get(viewer, "/section?cube=0&axis=0&index=0")[1]
        run.refuses(f"view b.nc --port {urlsplit(viewer.url).port}", "--port")
    write_cube("c.nc", cube, ilines=[50, 51, 52])
    run.refuses("view a.nc c.nc", "do not overlap")


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_follows_clicks_and_keys(run, written):
    from playwright.sync_api import expect, sync_playwright

    pair = run.load(f"calibrate {written(LEAKING)[1]}", "<b>pair.nc")
    plume = run.load("plume <b>pair.nc", "plume.nc")
    with tl4d.view("<b>pair.nc", "plume.nc", browser=False) as viewer, sync_playwright() as driver:
        page, problems = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(), []
        page.on("pageerror", problems.append)
        page.on(
            "request", lambda request: request.url.startswith(viewer.url[:17]) or problems.append(request)
        )
        page.goto(viewer.url)
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        expect.set_options(timeout=60_000)

        def assert_shows(name, **line):
            ((axis, number),) = line.items()
            title = f"Baseline, {'inline' if axis == 'iline' else 'crossline'} {number}"
            expect(page.locator("#sections")).to_have_attribute("data-line", title)
            wanted = np.nan_to_num(pair[name].sel(line).T.values).ravel().tolist()
            page.wait_for_function(
                "(wanted) => part('monitor data').data.image[0].every((value, k) => (value || 0) === wanted[k])",
                arg=wanted,
            )

        red, green, blue = imread(io.BytesIO(page.locator("#sections").screenshot())).T[:3]
        assert (green > np.maximum(red, blue) + 0.25).sum() > 200  # the cursor lies over the traces
        first, box = int(page.input_value("#at0")), page.locator("#map").bounding_box()
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 5)
        expect(page.locator("#at0")).not_to_have_value(str(first))
        assert_shows("monitor", iline=(clicked := int(page.input_value("#at0"))))
        page.keyboard.press("ArrowDown")
        assert_shows("monitor", iline=clicked - 1)
        page.keyboard.press("b")
        assert_shows("baseline", iline=clicked - 1)

        page.click("#anomalies button")
        page.keyboard.press("x")
        leak = plume.isel(body=list(plume.body_kind).index("overburden"))
        assert_shows("baseline", xline=round(leak.body_xline.item()))
        assert abs(float(page.input_value("#at2")) - leak.body_time_ms) <= 1
        assert (
            page.inner_text("#vintage") == "<b>pair.nc" and not page.inner_text("#problem") and not problems
        )
