"""Export of an emulator's formula as a C file, an ONNX model or an FMU."""

SUFFIXES = (".c", ".onnx", ".fmu")
