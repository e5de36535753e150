"""The papers' published figures, recomputed. Each paper's module lists its tables."""

from baselines.reproduce import buffer, cbmp, cbom, inspection

PAPERS = {"cbmp": cbmp.TABLES, "buffer": buffer.TABLES, "inspection": inspection.TABLES, "cbom": cbom.TABLES}
