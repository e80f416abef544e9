"""Has the C compiler compare the headers with those of a release.

C lets a function, a typedef or a macro be declared twice only if both agree. So the released headers follow
the present ones, with assertions in place of their enumerations and structures.
"""

import re
import subprocess
from pathlib import Path

VARIANTS = ("-USTIFFRK_INT64", "-DSTIFFRK_INT64", "-DSTIFFRK_NO_UNDERSCORE")
DECLARED_NAME = re.compile(r"STIFFRK_F77\(\w+\)|stiffrk_\w+(?=\)?\(|;)")


def record(tree):
    """The headers without their comments and their guards."""
    paths = sorted((tree / "include/stiffrk").glob("*.h"))
    text = "".join(f"#include <stiffrk/{path.name}>\n" for path in paths)
    for path in paths:
        body = re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.S)
        body = re.fullmatch(r"\s*#ifndef \w+\n#define \w+\n(.*)#endif\s*", body, re.S)[1]
        text += re.sub(r"#ifdef __cplusplus.*?#endif|#include [^\n]*", "", body, flags=re.S)
    return "".join(line.rstrip() + "\n" for line in text.splitlines() if line.strip())


def holds(condition):
    return f'_Static_assert({condition}, "{condition}");\n'


def enumeration(match):
    values = [holds(constant.replace("=", "==").strip()) for constant in match[2].split(",")]
    return holds(f"sizeof(enum {match[1]})") + "".join(values)


def structure(match):
    now, then = match[1], f"struct released_{match[1]}"
    text = f"{then} {{{match[2]}}};\n" + holds(f"sizeof({now}) == sizeof({then})")
    for field in re.findall(r"(\w+)(?:\[\w+\])*[;,]", match[2]):
        text += holds(f"__builtin_offsetof({now}, {field}) == __builtin_offsetof({then}, {field})")
        text += holds(
            f"__builtin_types_compatible_p(typeof((({now}*)0)->{field}), typeof((({then}*)0)->{field}))"
        )
    return text


def repetition(match):
    """The name must exist before the release declares it again."""
    return holds(f"sizeof(typeof({DECLARED_NAME.search(match[0])[0]})*)") + match[0]


def faults(released, tree: Path, compiler):
    """The compiler's complaints, or an empty string."""
    probe = re.sub(r"^enum (\w+) \{(.*?)\};", enumeration, released, flags=re.M | re.S)
    probe = re.sub(r"^typedef struct (\w+) \{(.*?)\} \1;", structure, probe, flags=re.M | re.S)
    probe = re.sub(r"^(typedef|STIFFRK_API) [^;]*;", repetition, probe, flags=re.M)
    probe = re.sub(r"^#define (\w+)", r"#ifndef \1\n#error \1 is gone\n#endif\n\g<0>", probe, flags=re.M)
    for variant in VARIANTS:
        command = [
            compiler,
            "-std=gnu11",
            "-Werror",
            "-fsyntax-only",
            variant,
            f"-I{tree}/include",
            "-xc",
            "-",
        ]
        run = subprocess.run(command, input=probe, capture_output=True, text=True)
        if run.returncode:
            return run.stderr
    return ""
