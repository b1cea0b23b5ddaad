"""Makes the paper's package importable, as make/paper.mk does."""
import sys

from product import ROOT

sys.path[:0] = [str(ROOT), str(ROOT / "scripts" / "bench")]
