"""Run the examples of a page. As a script, remake the tutorials' pictures.

Every `python` block runs. In a tutorial so does every `sh` block, and a block with a title is
saved as the file of that name.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from types import ModuleType

DOCS = Path(__file__).parent
_BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def run_page(page: Path, folder: Path) -> None:
    """Run the blocks in order, in `folder`, as a reader in the root of a clone would."""
    tutorial = page.parent.name == "tutorials"
    if tutorial:
        shutil.copytree(DOCS.parent / "studies/examples", folder / "studies/examples")
    module = sys.modules[f"docs_{page.stem}"] = ModuleType(f"docs_{page.stem}")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with chdir(folder):
        for number, (language, title, code) in enumerate(_BLOCK.findall(page.read_text()), 1):
            if title:
                Path(title).write_text(code)
            elif language == "python":
                exec(compile(code, f"{page.name}, block {number}", "exec"), vars(module))
            elif language == "sh" and tutorial:
                subprocess.run(["bash", "-e", "-o", "pipefail", "-c", code], check=True, env=env)


def pictures(page: Path, folder: Path) -> dict[Path, Path]:
    """Each picture that a tutorial shows, with the file that its examples wrote in `folder`."""
    shown = re.findall(rf"\]\(\.\./images/{page.stem}_(.*?)\)", page.read_text())
    return {
        DOCS / "images" / f"{page.stem}_{name}": next(folder.glob(f"**/{name}"), folder / name)
        for name in shown
    }


if __name__ == "__main__":
    from PIL import Image

    for page in [Path(name).resolve() for name in sys.argv[1:]] or DOCS.glob("tutorials/*.md"):
        with tempfile.TemporaryDirectory() as folder:
            run_page(page, Path(folder))
            for shown, made in pictures(page, Path(folder)).items():
                if made.suffix == ".svg":
                    shutil.copy(made, shown)
                    continue
                picture = Image.open(made).convert("RGB")
                picture.thumbnail((1100, 1100))
                picture.quantize(256, Image.Quantize.FASTOCTREE).save(shown)
