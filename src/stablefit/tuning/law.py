"""The equations of a controller as text, with only the terms that it has."""

from stablefit.dynamics.pid import PID

_FILTER = " / (filter s + 1)"


def equation(controller: PID, form: str) -> str:
    """Write the law from the set point r and the output y to the input u, in one of its forms."""
    if form == "series":
        return _series_equation(controller)
    pid = controller.as_parallel()
    proportional, derivative = _weighted_error(pid.b), _weighted_error(pid.c)
    lag = _FILTER if pid.filter else ""
    if form == "parallel":
        terms = f"kp {proportional}", "ki e / s", f"kd s {derivative}{lag}"
    else:
        terms = proportional, "e / (ti s)", f"td s {derivative}{lag}"
    gains = pid.kp, pid.ki, pid.kd
    total = " + ".join(term for term, gain in zip(terms, gains, strict=True) if gain)
    return f"u = {total}" if form == "parallel" else f"u = kp ({total})"


def _series_equation(pid: PID) -> str:
    def product(proportional: str, td: str) -> str:
        factors = f"({proportional} + 1 / (ti s)) " if pid.ki else ""
        if not pid.ki and proportional != "1":
            factors = f"{proportional} "
        if pid.kd and td:
            factors += f"({td} s + 1){_FILTER if pid.filter else ''} "
        return f"kp {factors}"

    if not pid.is_weighted:
        return f"u = {product('1', 'td')}e"
    weighted_td = {0.0: "", 1.0: "td"}.get(pid.c, f"({pid.c:g} (td − filter) + filter)")
    return f"u = {product(f'{pid.b:g}', weighted_td)}r − {product('1', 'td')}y"


def _weighted_error(weight: float) -> str:
    """What a term acts on, if it gives the set point this weight."""
    text = f"{weight:.4g}"
    return {"1": "e", "0": "(−y)"}.get(text, f"({text} r − y)")
