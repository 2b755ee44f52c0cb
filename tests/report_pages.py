"""Reads a report that is open in a browser."""


def picture(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate("document.getElementById('map').toDataURL()")


def column(page, table, number):
    return page.locator(
        f"{table} tbody tr:visible:not(.total) td:nth-child({number})"
    ).all_inner_texts()


def on_screen(page, node):
    """Return where the map draws a node, in the coordinates of the window."""
    script = """id => {
        const { map } = shown, box = map.canvas.getBoundingClientRect();
        const [x, y] = map.nodeOnScreen(map.model.nodes.id.indexOf(id));
        return [box.left + x, box.top + y];
    }"""
    return page.evaluate(script, node)


def labels(page):
    """Draw the map again. Return each text on it, with its left, top, right and bottom."""
    return page.evaluate("""() => {
        const texts = [], pen = document.getElementById("map").getContext("2d");
        pen.fillText = (text, x, y) => {
            const half = pen.measureText(text).width / 2;
            texts.push([text, x - half, y - 6, x + half, y + 6]);
        };
        document.getElementById("layer").dispatchEvent(new Event("change"));
        delete pen.fillText;
        return texts;
    }""")


def tip(page):
    return page.inner_text("#tip").split("\n") if page.is_visible("#tip") else []
