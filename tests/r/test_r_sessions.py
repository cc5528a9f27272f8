"""What only a new R process can show: the bundled core, restored fits, locales and Ctrl-C."""

import os
import signal
import sys

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from expected import FEW_DRAWS, FEW_ROWS_IN_TAIL, POOR_FIT, allows

LINEAR = 'outcome_learner = "linear", dose_learner = "linear"'


@allows(FEW_DRAWS, FEW_ROWS_IN_TAIL, POOR_FIT)
def test_the_bundled_core_runs_in_workers_and_a_fit_survives_read_rds(rscript, tmp_path):
    # A stranger's package of the same name, which neither R nor a worker may import.
    stranger = tmp_path / "strangers" / "sharpbounds"
    stranger.mkdir(parents=True)
    (stranger / "__init__.py").write_text("raise RuntimeError('not the bundled core')")
    (stranger.parent / "sitecustomize.py").write_text(
        "import sys\nif 'LokyProcess' in str(sys.orig_argv): open('worker', 'w').close()"
    )
    rscript(
        f"""
        library(sharpbounds)
        stopifnot(!isNamespaceLoaded("reticulate"))
        set.seed(1)
        state <- .Random.seed
        data <- draw_sample(paper_design(), 300)
        core <- reticulate::import("sharpbounds")$`__file__`
        home <- system.file(package = "sharpbounds")
        stopifnot(startsWith(normalizePath(core), normalizePath(home)))
        prefix <- reticulate::import("sys")$prefix
        stopifnot(normalizePath(prefix) == normalizePath(Sys.getenv("CHOSEN")))
        stopifnot(!nzchar(Sys.getenv("UV_INDEX")))

        fit <- apo_bounds(
          y ~ t | splines::ns(x0, 3) + x1, data, {LINEAR}, inference = "bootstrap", n_boot = 5,
          repeats = 2, n_doses = 2, n_jobs = 2
        )
        stopifnot(length(reticulate::import("multiprocessing")$active_children()) == 0)
        stopifnot(file.exists("worker"))
        stopifnot(identical(as.data.frame(fit), as.data.frame(update(fit, n_jobs = 1))))
        stopifnot(identical(as.data.frame(fit), as.data.frame(update(fit))))  # new workers
        stopifnot(identical(.Random.seed, state))
        saveRDS(fit, "fit.rds")
        save_fit(fit, "fit.sharpbounds")
        saveRDS(list(data, as.data.frame(fit, gamma = 7), predict(fit, data[1:2, ])), "answers.rds")
        """,
        PYTHONPATH=stranger.parent,
        CHOSEN=sys.prefix,
        UV_INDEX=None,
    )
    rscript("""
        library(sharpbounds)
        answers <- readRDS("answers.rds")
        print(readRDS("fit.rds"))
        stopifnot(!reticulate::py_available())
        local({  # between top-level commands, a hook of reticulate's own makes a seed
          for (fit in list(readRDS("fit.rds"), load_fit("fit.sharpbounds"))) {
            stopifnot(identical(as.data.frame(fit, gamma = 7), answers[[2]]))
            stopifnot(identical(predict(fit, answers[[1]][1:2, ]), answers[[3]]))
          }
          plot(apo_bounds(y ~ t, draw_sample(paper_design(), 99), dose_learner = "linear"))
          rm(fit)
          invisible(gc())
          stopifnot(!exists(".Random.seed"))
        })
    """)


@allows(FEW_ROWS_IN_TAIL, POOR_FIT)
@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_names_in_any_script_and_locale(rscript, tmp_path, locale):
    data = sb.datasets.PaperDesign().sample(200)[["y", "t", "x0", "x1"]]
    data["x1"] = np.where(data["x1"] > 0, "Zürich", "東京")
    data.columns = ["décès", "dose reçue", "年齢", "città"]
    data.to_csv(tmp_path / "table.csv", index=False, float_format="%.17g")
    output = rscript(
        f"""
        library(sharpbounds)
        for (encoding in c("unknown", "UTF-8")) {{
          data <- read.csv("table.csv", check.names = FALSE, encoding = encoding)
          fit <- apo_bounds(
            `décès` ~ `dose reçue` | poly(`年齢`, 2) + I(`città` == "東京"), data, {LINEAR}
          )
          write.csv(predict(fit, data[1:4, ]), paste0(encoding, ".csv"), row.names = FALSE)
          stopifnot(nrow(subgroup_bounds(fit, "città", gamma = 1, doses = 0)) == 2)
          data[[4]] <- factor(data[[4]])
          other <- apo_bounds(`décès` ~ `dose reçue` | . + factor(`città`), data, {LINEAR})
          stopifnot(nrow(predict(other, data[1:4, ], gamma = 1, doses = 0)) == 4)
        }}
        save_fit(fit, "fit")
        print(critical_gamma(fit))
        """,
        LC_ALL=locale,
    )
    assert ("Critical Gamma" if locale == "C" else "Critical Γ") in output
    results = sb.load(tmp_path / "fit")
    expected = results.predict(data[:4])
    formula = '`décès` ~ `dose reçue` | poly(`年齢`, 2) + I(`città` == "東京")'
    labels = results._fit.sample.labels
    assert labels.formula.replace("`", "") == formula.replace("`", "")
    for encoding in ("unknown", "UTF-8"):
        found = pd.read_csv(tmp_path / f"{encoding}.csv")
        np.testing.assert_allclose(found["upper"], expected["upper"], atol=1e-8)


@allows(POOR_FIT)
@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGINT to send")
def test_ctrl_c_stops_a_fit_and_leaves_the_session_usable(start_rscript):
    process = start_rscript(f"""
        library(sharpbounds)
        data <- draw_sample(paper_design(), 2000)
        tryCatch(
          {{
            apo_bounds(y ~ t | ., data, repeats = 10, progress = TRUE)
            cat("ran to the end\\n")
          }},
          interrupt = function(condition) cat("was interrupted\\n")
        )
        cat("then used", nobs(apo_bounds(y ~ t, data[1:200, ], {LINEAR})), "rows\\n")
    """)
    while process.stdout.read(1) not in ("%", ""):  # the progress bar: Python is at work
        pass
    process.send_signal(signal.SIGINT)
    output = process.communicate()[0]
    assert "was interrupted" in output
    assert "then used 200 rows" in output
    assert "Traceback" not in output
