"""Analyse 10 and 100 million rows of Parquet through an engine, beside its own group-by.

    python benchmarks/scale.py [rows] [clusters]

Each measurement is a new process on Linux, with the file in the page cache. Times leave out
imports; memory is the whole process's peak. The peak of a long simulation is measured too.
The second part has weights, strata and clusters of 100 rows, and gives CPU time.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from harness import agree, best_time, in_new_process, memory, report

SIZES = {"A": 4, "B": 5, "C": 3, "D": 2}


def write(path, rows):
    rng = np.random.default_rng(0)
    schema = pa.schema([(name, pa.string()) for name in SIZES])
    with pq.ParquetWriter(path, schema) as writer:
        for _ in range(rows // 1_000_000):
            columns = [
                pa.array([f"level{i}" for i in range(size)]).take(
                    rng.integers(size, size=1_000_000)
                )
                for size in SIZES.values()
            ]
            writer.write_table(pa.table(columns, schema=schema))


def child(engine, who, path):
    if engine == "polars":
        import polars as pl

        def source():
            return pl.scan_parquet(path)

        def own():
            return source().group_by(*SIZES).len().collect(engine="streaming")["len"].to_list()
    else:
        import duckdb

        duckdb.execute("SET enable_progress_bar = false")

        def source():
            return duckdb.read_parquet(path)

        def own():
            return [row[0] for row in source().aggregate("count(*)", ", ".join(SIZES)).fetchall()]

    def analysed():
        from anofa import anofa

        results = anofa("~ A*B*C*D", source()).fit()
        results.anova_table()
        return results.model.counts.ravel().tolist()

    seconds, counts = best_time(own if who == "own" else analysed, 30, budget=20)
    print(json.dumps([seconds, memory("VmHWM"), sorted(counts)]))


def simulation_child():
    import anofa

    anofa.simulate.rejection_rates("~ A*B", np.full((8, 5), 1 / 40), 200, draws=1_000_000, seed=0)
    print(memory("VmHWM"))


def write_survey(path, rows):
    rng = np.random.default_rng(0)
    cluster = rng.integers(rows // 100, size=rows)
    columns = {
        name: pa.array([f"level{i}" for i in range(SIZES[name])]).take(
            rng.integers(SIZES[name], size=rows)
        )
        for name in "ACD"
    }
    weight, y = rng.lognormal(size=rows), rng.normal(size=rows)
    design = {"cluster": cluster, "stratum": cluster % 50, "weight": weight, "y": y}
    pq.write_table(pa.table(columns | design), path)


def survey_child(engine, who, path):
    import anofa

    if engine == "pandas":
        data = pq.read_table(path).to_pandas(strings_to_categorical=True)
    elif engine == "polars":
        import polars as pl

        data = pl.scan_parquet(path)
    else:
        import duckdb

        duckdb.execute("SET enable_progress_bar = false")
        data = duckdb.read_parquet(path)
    build, formula = (anofa.anofa, "~ A*C*D") if who == "table" else (anofa.anova, "y ~ A*C*D")
    start = time.process_time()
    model = build(formula, data, weights="weight", cluster="cluster", strata="stratum")
    ratios = model.fit().anova_table(2)["F"].dropna().tolist()
    print(json.dumps([time.process_time() - start, memory("VmHWM"), ratios]))


def clusters():
    sizes, found = (1_000_000, 10_000_000), {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in sizes:
            path = Path(folder, f"{rows}.parquet")
            write_survey(path, rows)
            for who in ("table", "means"):
                for engine in ("pandas", "polars", "duckdb"):
                    found[who, engine, rows] = in_new_process(__file__, engine, who, path)
                    agree(engine, found[who, engine, rows][2], found[who, "pandas", rows][2], 1e-5)
    report("analysis", "engine", "a million rows, s", "ten million, s", "ratio", "peak, MB")
    report(*["---"] * 6)
    for who, engine in dict.fromkeys(key[:2] for key in found):
        small, large = (found[who, engine, rows] for rows in sizes)
        times = [f"{value:.2f}" for value in (small[0], large[0], large[0] / small[0])]
        report(who, engine, *times, f"{large[1] / 1e6:.0f}")


def plain_rows():
    print(f"A million simulated 8x5 tables: {in_new_process(__file__) / 1e6:.0f} MB\n")
    report("engine", "rows", "anofa, s", "its own group-by, s", "ratio", "anofa, MB", "its own, MB")
    report(*["---"] * 7)
    for rows in (10_000_000, 100_000_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "rows.parquet")
            write(path, rows)
            for engine in ("polars", "duckdb"):
                ours, own = (
                    in_new_process(__file__, engine, who, path) for who in ("anofa", "own")
                )
                agree(engine, ours[2], own[2], 0)
                times = [f"{value:.2f}" for value in (ours[0], own[0], ours[0] / own[0])]
                report(engine, f"{rows:,}", *times, f"{ours[1] / 1e6:.0f}", f"{own[1] / 1e6:.0f}")


if __name__ == "__main__":
    if sys.argv[1:2] != ["--child"]:
        for part in sys.argv[1:] or ["rows", "clusters"]:
            {"rows": plain_rows, "clusters": clusters}[part]()
    elif sys.argv[3:4] in (["table"], ["means"]):
        survey_child(*sys.argv[2:])
    elif sys.argv[2:]:
        child(*sys.argv[2:])
    else:
        simulation_child()
