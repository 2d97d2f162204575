"""An emulator as an FMU of FMI 2.0: its C source in a wrapper, and a binary for this platform."""

import html
import io
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from bayesego._version import __version__
from bayesego.emulator.export.c_source import c_source
from bayesego.emulator.export.model import Model, one_line

_HERE = Path(__file__).parent
_LIBRARY = {"linux": "linux{}/{}.so", "darwin": "darwin{}/{}.dylib", "win32": "win{}/{}.dll"}

_GLUE = """
#include <string.h>

#ifndef FMI2_OVERRIDE_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX {name}_
#endif

#define GUID "{guid}"
#define MODEL {name}_model
#define START {name}_model_check_x

enum {{ N_INPUTS = {n_inputs}, N_OUTPUTS = {n_outputs} }};
"""


def fmu(model: Model, name: str) -> bytes:
    """The contents of the FMU's archive. It warns if no binary could be built."""
    source = c_source(model, f"{name}_model")
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, source)}}}"
    source += _GLUE.format(
        name=name, guid=guid, n_inputs=len(model.inputs), n_outputs=len(model.outputs)
    )
    source += (_HERE / "fmu_wrapper.c").read_text("utf-8")
    text = html.escape("\n".join(model.description()))
    files = {
        "modelDescription.xml": _model_description(model, name, guid),
        f"sources/{name}.c": source.encode(),
        "resources/emulator.json": json.dumps(model.record()).encode(),
        "documentation/index.html": (
            f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>{name}</title>\n<pre>{text}</pre>\n'
        ).encode(),
    }
    with zipfile.ZipFile(contents := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path, data in (files | _binary(source, name)).items():
            archive.writestr(path, data)
    return contents.getvalue()


def _binary(source: str, name: str) -> dict[str, bytes]:
    """The shared library by its path in the archive, or nothing if it cannot be built."""
    found = next(filter(shutil.which, ("cc", "gcc", "clang")), "")
    compiler, reason = shlex.split(os.environ.get("CC") or found), "no C compiler was found"
    if sys.platform not in _LIBRARY:
        reason = f"FMI 2.0 has no folder for the platform {sys.platform}"
    elif compiler:
        with tempfile.TemporaryDirectory() as folder:
            code, library = Path(folder, "model.c"), Path(folder, "model.library")
            code.write_text(source, "utf-8")
            options = ["-std=c99", "-O2", "-shared", "-fPIC", f"-I{_HERE}", "-o", str(library)]
            try:
                subprocess.run([*compiler, *options, code, "-lm"], capture_output=True, check=True)
                path = _LIBRARY[sys.platform].format(64 if sys.maxsize > 2**32 else 32, name)
                return {f"binaries/{path}": library.read_bytes()}
            except (OSError, subprocess.CalledProcessError) as error:
                said = getattr(error, "stderr", b"").decode(errors="replace").strip()[:300]
                reason = f"the compiler {compiler[0]} failed" + f" ({said})" * bool(said)
    warnings.warn(
        f"The FMU contains its C source but no binary, because {reason}. Build the binary on the "
        "target machine, in the importing tool or with `fmpy compile`. Alternatively, set CC to a "
        "C compiler and export again.",
        stacklevel=5,
    )
    return {}


def _model_description(model: Model, name: str, guid: str) -> bytes:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description=model.description()[0],
        generationTool=f"bayesego {__version__}",
        numberOfEventIndicators="0",
    )
    abilities = {"modelIdentifier": name, "canGetAndSetFMUstate": "true"}
    steps = {"canHandleVariableCommunicationStepSize": "true"}
    for kind, own in [("ModelExchange", abilities), ("CoSimulation", abilities | steps)]:
        SubElement(SubElement(SubElement(root, kind, own), "SourceFiles"), "File", name=f"{name}.c")
    variables = _variables(model)
    if units := sorted({variable[0].get("unit", "") for variable in variables} - {""}):
        SubElement(root, "UnitDefinitions").extend(Element("Unit", name=unit) for unit in units)
    categories = ("logStatusWarning", "logStatusError")
    SubElement(root, "LogCategories").extend(Element("Category", name=each) for each in categories)
    SubElement(root, "ModelVariables").extend(variables)
    structure, n = SubElement(root, "ModelStructure"), len(model.inputs)
    for kind in ("Outputs", "InitialUnknowns"):  # with no dependencies listed, all are assumed
        unknowns = (Element("Unknown", index=str(k + 1)) for k in range(n, len(variables)))
        SubElement(structure, kind).extend(unknowns)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _variables(model: Model) -> list[Element]:
    """The variables in order of value reference: the inputs, the means, the sds and the flag."""
    found: list[tuple[str, str, str, Element]] = []
    for each, start in zip(model.inputs, model.checks.x[0].tolist(), strict=True):
        ends = {"min": min(each.low, start), "max": max(each.high, start), "start": start}
        if each.categories:
            kind = Element("Integer", {key: str(int(value)) for key, value in ends.items()})
        else:
            kind = _real(each.unit, {key: repr(value) for key, value in ends.items()})
        found.append((each.name, "input", each.in_words(), kind))
    for suffix, what in [("", "mean"), ("_sd", "standard deviation")]:
        for output in model.outputs:
            text = f"The posterior {what} of {output.name}"
            found.append((output.name + suffix, "output", text, _real(output.unit, {})))
    text = "Whether the inputs are outside the region that the runs cover, or are invalid"
    found.append(("extrapolating", "output", text, Element("Boolean")))
    variables, names = [], _distinct(one_line(name) for name, *_ in found)
    for k, (_, causality, text, kind) in enumerate(found):
        variable = Element("ScalarVariable", name=names[k], valueReference=str(k))
        variable.attrib |= {"causality": causality, "description": one_line(text)}
        variable.attrib |= {"variability": "continuous" if kind.tag == "Real" else "discrete"}
        variable.append(kind)
        variables.append(variable)
    return variables


def _real(unit: str, attributes: dict[str, str]) -> Element:
    return Element("Real", attributes | ({"unit": one_line(unit)} if unit else {}))


def _distinct(names: Iterable[str]) -> list[str]:
    """Make the names unique by adding underscores. Importers reserve the name "time"."""
    found = {"time": None}
    for name in names:
        while name in found:
            name += "_"
        found[name] = None
    return list(found)[1:]
