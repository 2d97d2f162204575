import pytest

from bayesego.study.fingerprint import code_digest
from tests.study.cases import edit

FILES = {
    "main": "import whole\nfrom pack.part import used\ndef f(x):\n    import lazy  # 10",
    "whole": "import whole, main  # 10",
    "lazy": "# 10",
    "pack/__init__": "# 10",
    "pack/part": "from . import near\nfrom .far import g  # 10",
    "pack/near": "# 10",
    "pack/far": "# 10",
    "pack/spare": "# 10",
    "other": "import main  # 10",
}


@pytest.mark.parametrize("file", FILES)
def test_every_file_that_the_module_imports_counts_and_no_other(tmp_path, file):
    (tmp_path / "pack").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    before = code_digest(tmp_path / "main.py", tmp_path)
    edit(tmp_path / f"{file}.py", "10", "11")
    assert (code_digest(tmp_path / "main.py", tmp_path) == before) == (
        file in ("pack/spare", "other")
    )


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_the_digest_is_the_same_on_every_machine(tmp_path, end):
    # Stored studies are found by it, so this value must never change.
    (tmp_path / "m.py").write_bytes(b"def f(x):" + end + b"    return x" + end)
    assert code_digest(tmp_path / "m.py", tmp_path) == "567fd2dd1d"
