"""Opening a page in headless Chromium, and reading it as a parser does."""

import base64
import json
import re
import shutil
import subprocess
from html import unescape
from xml.etree import ElementTree

import pytest

# The page allows no script but its own, so one that frames it does the measuring.
_PROBE = """<iframe src="{name}" width="{width}" {sandbox}></iframe><pre></pre><script>
onload = () => {{
  const page = frames[0].document, root = page.documentElement;
  const answer = () => [...page.querySelectorAll("#sliders output")].map(each => each.textContent);
  const before = answer(), slider = page.querySelector("#sliders input");
  if (slider) {{
    slider.value = slider.value === slider.max ? 0 : slider.max;
    slider.dispatchEvent(new Event("input", {{bubbles: true}}));
  }}
  document.querySelector("pre").textContent = JSON.stringify({{
    title: page.title,
    answers: [before, answer()],
    n_scripts: page.scripts.length,
    live: Boolean(slider?.offsetWidth),
    text: page.body.innerText,
    tags: [...new Set([...page.querySelectorAll("*")].map(element => element.localName))],
    image_widths: [...page.images].map(image => image.naturalWidth),
    overflow: root.scrollWidth - root.clientWidth,
    dead_links: [...page.links].map(a => a.hash).filter(hash => !page.querySelector(hash)),
    fetched: frames[0].performance.getEntriesByType("resource").map(entry => entry.name),
  }});
}};
</script>"""


def open_in_chromium(page, width=800, scripts=True):
    """What the browser made of a saved page."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    probe = page.with_name("probe.html")
    sandbox = "" if scripts else 'sandbox="allow-same-origin"'
    probe.write_text(_PROBE.format(name=page.name, width=width, sandbox=sandbox))
    flags = "headless no-sandbox disable-gpu disable-background-networking dump-dom"
    command = [program, *(f"--{flag}" for flag in flags.split()), "--allow-file-access-from-files"]
    command += [f"--user-data-dir={page.parent / 'profile'}", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    return json.loads(unescape(re.search("<pre>(.*?)</pre>", dom, re.DOTALL)[1]))


def figure_texts(html):
    """Every piece of text in the figures of a page."""
    images = re.findall(r"data:image/svg\+xml;base64,([^\"]+)", html + '"')
    roots = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
    return {node.text for root in roots for node in root.iterfind(".//{*}text")}
