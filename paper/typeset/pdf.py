"""Writes the generated LaTeX beside a copy of paper/tex/, and runs latexmk on it."""
import os
import pathlib
import re
import shutil
import subprocess

from ..catalogue import PaperError, claims
from ..store import Run
from ..verdicts import judge
from . import plots, tables, values
from .latex import Latex, command

SOURCE = pathlib.Path(__file__).resolve().parents[1] / "tex"
LATEXMK = ("latexmk", "-norc", "-pdf", "-no-shell-escape", "-halt-on-error",
           "-interaction=nonstopmode", "paper.tex")
FIXED_DATE = {"SOURCE_DATE_EPOCH": "0"}  # so that the same results give the same file


def definitions(run: Run) -> str:
    judgements = [judge(claim, run) for claim in claims().values()]
    named = values.of_run(run, judgements)
    named |= {f"table/{name}": table for name, table in tables.of_run(run, judgements)}
    return "".join(command("setvalue", Latex(key), text) + "\n" for key, text in named.items()
                   if re.fullmatch(r"[\w ./-]+", key, re.ASCII))


def build(run: Run, pdf: pathlib.Path) -> None:
    if not shutil.which(LATEXMK[0]):
        raise PaperError("latexmk is not installed; `make paper` installs it on Debian")
    work = pdf.with_name(f"{pdf.stem}-latex")
    shutil.copytree(SOURCE, work, dirs_exist_ok=True)
    for left_over in (*work.glob("*.pdf"), *work.glob("*.fdb_latexmk"), *work.glob("*.aux")):
        left_over.unlink()
    try:
        (work / "values.tex").write_text(definitions(run), encoding="utf-8")
        plots.save_all(run, work)
    except (LookupError, ValueError) as error:
        raise PaperError(f"{run.folder}: the results lack {error}; measure them again") from error
    done = subprocess.run(LATEXMK, cwd=work, env={**os.environ, **FIXED_DATE}, text=True,
                          errors="replace", stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode != 0:
        complaint = re.search(r"^! .*", done.stdout, re.MULTILINE)
        raise PaperError(f"{work / 'paper.log'}: {complaint[0] if complaint else done.stderr}")
    (work / "paper.pdf").replace(pdf)
