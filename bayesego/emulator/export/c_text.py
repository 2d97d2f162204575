"""Numbers, identifiers and users' text in C syntax."""

import math
import re
import unicodedata

_LONGEST_TEXT = 1000  # characters; C99 promises string literals of only 4,095 bytes
_LONGEST_NAME = 48  # so that the names made from it differ within C99's 63 characters

_MATHS = """acos acosh asin asinh atan atan2 atanh cabs cacos carg casin catan cbrt ccos ccosh ceil
    cexp cimag clog conj copysign cos cosh cpow cproj creal csin csinh csqrt ctan ctanh drem erf
    erfc exp exp10 exp2 expm1 fabs fdim finite floor fma fmax fmin fmod frexp gamma hypot ilogb
    isinf isnan j0 j1 jn ldexp lgamma llrint llround log log10 log1p log2 logb lrint lround modf nan
    nearbyint nextafter nexttoward pow pow10 remainder remquo rint round roundeven scalb scalbln
    scalbn signbit significand sin sincos sinh sqrt tan tanh tgamma trunc y0 y1 yn"""
# The keywords of C and C++, and the names in the C and POSIX libraries that a file might be given.
_OTHERS = """abort abs accept access alarm alignas alignof alloca and asm assert atof atoi atol auto
    bcmp bcopy bind bool break bsearch bzero calloc case catch char class clock close complex
    concept connect const constexpr continue default delete div do double double_t dup else enum
    errno error exec exit explicit export extern false fclose fflush ffs fgets float float_t fopen
    for fork fpclassify fprintf fputc fputs fread free friend fscanf fwrite getc getchar getenv gets
    gettext goto if index inline int isalnum isalpha isdigit isfinite isgreater isless islower
    isnormal isspace isunordered isupper kill labs link linux listen llabs long main malloc
    math_errhandling memchr memcmp memcpy memmove memset mutable namespace new nice not nullptr open
    operator or pause pipe poll printf private protected public putc putchar puts qsort raise rand
    random read realloc register remove rename restrict return rewind rindex scanf select send short
    signal signed signgam size_t sizeof sleep snprintf socket sprintf srand sscanf stat static
    stderr stdin stdout strcat strchr strcmp strcpy strdup strlen strncmp strncpy strstr struct
    switch sync system template this throw time times tolower toupper true try typedef typename
    typeof union unix unsigned using virtual void volatile wait while write xor INFINITY NAN NULL"""
_TAKEN = re.compile(
    f"({'|'.join(_MATHS.split())})[fl]?|{'|'.join(_OTHERS.split())}|(FP|HUGE|M|MATH)_[A-Z0-9_]+|\\d.*"
)


def identifier(stem: str) -> str:
    """A C identifier for a file's stem: "wing-lift" gives wing_lift, and "sin" emulator_sin."""
    plain = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    name = re.sub(r"\W", "_", plain)[:_LONGEST_NAME].strip("_")
    return f"emulator_{name}" if _TAKEN.fullmatch(name) else name or "emulator"


def number(value: float) -> str:
    """A double with all its digits."""
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def string(text: str) -> str:
    """A UTF-8 string literal. Octal escapes are used because they have a fixed length."""
    encoded = text[:_LONGEST_TEXT].encode(errors="replace").decode("latin-1")
    return '"' + re.sub(r'[^ -~]|["\\?]', lambda found: f"\\{ord(found[0]):03o}", encoded) + '"'


def comment(lines: list[str]) -> str:
    """A block comment, escaped so that no line can close it, nest another or splice lines."""
    apart = (re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)|\\$", r"\g<0>_", line.rstrip()) for line in lines)
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in apart), " */"])
