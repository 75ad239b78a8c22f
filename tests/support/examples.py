"""Finding the examples in a Markdown page, and making the files that they name."""

import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass, field

from markdown_it import MarkdownIt

from tests.support.clips import cli, compare, scene, x265
from tests.support.hosts import HDR10, ROOT

SHELLS = ("", "sh", "bash", "shell")
FILES = ("csv", "yaml", "toml")


@dataclass
class Examples:
    commands: list[str] = field(default_factory=list)
    programs: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)


def commands_of(script):
    """Each takes as many lines as the shell needs to complete it."""
    commands, pending = [], ""
    for line in script.splitlines(keepends=True):
        if not pending and line.strip()[:1] in ("", "#"):
            continue
        pending += line
        if line.endswith("\\\n"):
            continue
        if not subprocess.run(["bash", "-n"], input=pending, capture_output=True, text=True).stderr:
            commands.append(pending.strip())
            pending = ""
    assert not pending, f"the shell cannot read this; if it is no command, fence it as text:\n{pending}"
    return commands


def examples_of(markdown):
    """A file goes by the last name of its kind in the paragraph before it."""
    found, spans, lines = Examples(), [], markdown.splitlines()
    for token in MarkdownIt().enable("table").parse(markdown):
        kind, text = token.info.strip(), token.content
        if token.type == "paragraph_open":
            first = lines[token.map[0]]
            assert not re.match(r" {4,}[\w.]+ (?<!\d\. )", first), f"a list makes prose of this: {first}"
        elif token.type == "inline":
            spans = [child.content for child in token.children if child.type == "code_inline"]
            # With no argument, `hdrqc tune` is only the name of a command.
            found.commands += [span for span in spans if re.match(r"hdrqc (\S+ |metrics$|warm-up$)", span)]
        elif token.type not in ("code_block", "fence") or kind == "text":
            continue
        elif kind == "python":
            found.programs.append(text)
        elif kind in FILES:
            names = [span for span in spans if span.endswith(f".{kind}")]
            assert names, f"the paragraph before this block must name its file:\n{text}"
            found.files[names[-1]] = text
        else:
            assert kind in SHELLS, f"no test knows what to do with a block of {kind}"
            found.commands += commands_of(text)
    return found


def words_of(command):
    return shlex.split(command.replace("\\\n", " "), comments=True)


def programs_of(command):
    """The first word of each part of a pipe, a list or a substitution."""
    lexer = shlex.shlex(command.replace("\\\n", " "), posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    words = list(lexer)
    before = [";", *words[:-1]]
    return [word for last, word in zip(before, words, strict=True) if re.fullmatch(r"[|&;]+|<?\(", last)]


def make_stand_ins(folder):
    """The demo's clips, and tiny files under the other names that the pages use."""
    assert cli("demo", "--keep", ".", cwd=folder).returncode == 0
    shutil.copytree(ROOT / "configs", folder / "configs")
    for name in ("docs", "masters", "encodes", "tested"):
        (folder / name).mkdir()

    def clip(name, frames, qp):
        return x265(folder / name, frames, f"qp={qp}:{HDR10.replace('100,40', '10000,1000')}")

    def source(count, seed=0):
        """`mcs5` needs 321 pixels on each side. The colours are muted, to stay within the gamut."""
        return [(y, cb // 4 + 384, cr // 4 + 384) for y, cb, cr in scene(count, 328, 328, seed)]

    frames = source(4)
    for name in ("master.mov", "master.mp4", "masters/1.mov", "masters/2.mov"):
        clip(name, frames, 4)
    for name in ("encode.mp4", "encodes/1.mp4", "encodes/2.mp4"):
        clip(name, frames, 16)

    tested, scores = ["reference,distorted,mos"], ["name,mos,pq_psnr,delta_e_itp"]
    for seed in range(3):
        frames = source(3, seed)
        master = clip(f"tested/{seed}.mov", frames, 4)
        for qp in (16, 24, 32, 40):
            name, mos = f"tested/{seed}-{qp}.mp4", round(6.6 - qp / 9 + seed / 10, 2)
            own = compare(master, clip(name, frames, qp)).frames[0].scores
            tested.append(f"tested/{seed}.mov,{name},{mos}")
            scores.append(f"{name},{mos},{own['pq_psnr']},{own['delta_e_itp']}")
    (folder / "tested.csv").write_text("\n".join(tested) + "\n")
    (folder / "scores.csv").write_text("\n".join(scores) + "\n")
