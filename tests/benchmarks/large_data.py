"""Accuracy, speed and memory on large data, beside GPBoost: python tests/benchmarks/large_data.py [name ...]."""

import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import real_data
from measure import isolated, timed

import gspsx as gx


def _ours(task, options):
    train, test, coords, names = real_data.large_task(task)
    gx.fit(train[::50], coords=coords, responses=names, kernel=gx.Exponential(), neighbors=5).predict(
        test[:9]
    )  # compiles
    fitting, field = timed(gx.fit, train, coords=coords, responses=names, **options)
    predicting, result = timed(field.predict, test)
    scores = {name: real_data.scores(test[name], result[name], result[f"{name}_std"]) for name in names}
    return fitting, predicting, scores, [structure.kernel for structure in field.model.structures]


def _gpboost(task, linear, prediction_neighbours):
    import gpboost

    train, test, coords, names = real_data.large_task(task)

    def design(table):
        return np.column_stack([np.ones(len(table)), *([(table[coords] - train[coords].mean()).values] * linear)])

    fitting, predicting, scores = 0.0, 0.0, {}
    for name in names:
        start = time.perf_counter()
        model = gpboost.GPModel(
            gp_coords=train[coords].values, cov_function="exponential", gp_approx="vecchia", num_neighbors=20
        )
        model.fit(y=train[name].values, X=design(train))
        fitting += time.perf_counter() - start
        model.set_prediction_data(num_neighbors_pred=prediction_neighbours)
        seconds, result = timed(
            model.predict, gp_coords_pred=test[coords].values, X_pred=design(test), predict_var=True
        )
        predicting, scores[name] = (
            predicting + seconds,
            real_data.scores(test[name], result["mu"], np.sqrt(result["var"])),
        )
    return fitting, predicting, scores, ""


def _report(label, function, *arguments):
    (fitting, predicting, scores, model), peak = isolated(function, *arguments)
    table = pd.DataFrame(scores).T.assign(mspe=lambda t: t.rmse**2).to_string(float_format="{:.4g}".format)
    print(
        f"{label}: fit {fitting:.1f} s, predict {predicting:.1f} s, {peak:.2f} GB {model}\n{table}",
        flush=True,
    )


def heaton():
    _report("Heaton, gspsx", _ours, "heaton", {"trend": "linear"})
    same = {"trend": "linear", "kernel": gx.Exponential(), "neighbors": 20, "geographic": False}
    _report("Heaton, gspsx with GPBoost's model", _ours, "heaton", same)
    _report("Heaton, GPBoost", _gpboost, "heaton", True, 150)


def argo():
    _report("Argo, gspsx", _ours, "argo", {})
    _report("Argo, GPBoost", _gpboost, "argo", False, 40)
    print(real_data.argo_coverage_by_fifths().round(3))


def scan():
    _report("Scan, gspsx", _ours, "scan", {})
    _report("Scan, GPBoost", _gpboost, "scan", False, 40)


def _model(kernel, nugget=0.1):
    return gx.Model(kernel, [[1.0, 0.6], [0.6, 1.0]], nugget=nugget, coords=("x", "y"), responses=["a", "b"])


def _sites(n, seed):
    return pd.DataFrame(np.random.default_rng(seed).uniform(0, 1, (n, 2)), columns=["x", "y"])


def _scaled(n):
    data = _model(gx.Exponential(range=0.02)).simulate(_sites(n, 0), rng=0)
    gx.fit(data.isel(site=slice(500)), kernel=gx.Exponential(), neighbors=5).predict(_sites(9, 1))  # compiles
    fitting, field = timed(gx.fit, data, kernel=gx.Exponential())
    return fitting, timed(field.predict, _sites(n // 10, 1))[0], field.model.kernel.range


def scaling():
    for n in (100_000, 1_000_000):
        (fitting, predicting, found), peak = isolated(_scaled, n)
        print(
            f"{n:,} sites: fit {fitting:.1f} s, {n // 10:,} targets {predicting:.1f} s, "
            f"{peak:.2f} GB, range {found:.4f}",
            flush=True,
        )


def neighbours():
    """The approximation against exact results, on 2,000 sites with a hole and a half-sampled response."""
    for kernel in (gx.Exponential(range=0.1), gx.Matern(range=0.05, nu=2.5)):
        model, targets = _model(kernel), _sites(2000, 1)
        data = model.simulate(_sites(2200, 0), rng=0)
        data = data.where(np.hypot(data.x - 0.5, data.y - 0.5) > 0.17).assign(b=lambda d: d.b.where(d.site % 2 == 0))
        exact = model.condition(data, algebra="exact")
        expected = exact.predict(targets)
        for count in (5, 10, 20, 40, 80):
            field = model.condition(data, neighbors=count)
            result = field.predict(targets)
            shift, ratio = (
                ((result.b - expected.b) / expected.b_std).values,
                (result.b_std / expected.b_std).values,
            )
            print(
                f"{kernel!r}, {count}: log likelihood {field.log_likelihood - exact.log_likelihood:+.2f}, mean off by "
                f"{np.sqrt(np.mean(shift**2)):.3f} std (at most {np.abs(shift).max():.2f}), "
                f"std by {np.abs(ratio - 1).mean():.2%}"
            )


def interrupt():
    """Seconds from Ctrl-C to the end of the process, at several moments of a fit on 300,000 sites."""
    program = (
        "import signal, numpy as np, pandas as pd, gspsx as gx\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "t = pd.DataFrame(np.random.default_rng(0).uniform(size=(300_000, 4)), columns=list('xyab'))\n"
        "print(flush=True); gx.fit(t.assign(a=t.a + np.sin(9 * t.x)))"
    )
    for wait in (1, 5, 14):
        with subprocess.Popen(
            [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            process.stdout.readline()
            time.sleep(wait)
            process.send_signal(signal.SIGINT)
            seconds, code = timed(process.wait)
            print(f"Ctrl-C after {wait} s: stopped in {seconds:.1f} s with code {code}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["scan", "argo", "heaton", "scaling", "neighbours", "interrupt"]:
        globals()[name]()
